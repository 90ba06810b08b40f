TOOLS   := $(CURDIR)/.tools
LINT    := $(TOOLS)/golangci-lint-v2.15.0
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
LDFLAGS := -s -w -X github.com/colonnade-da/colonnade/internal/base/version.stamped=$(VERSION)
GOFLAGS_BUILD := -trimpath -ldflags '$(LDFLAGS)'
# Tests are built as the commands are, so the two share compiled packages and need no C
# linker. Collecting less often speeds up both the linker and the trials.
GO_TEST := CGO_ENABLED=0 GOGC=400 go test -trimpath
# Go links a test anew for each run unless its program is kept, and that is a fifth of the time.
KEPT_TESTS := $(TOOLS)/tests
TESTED      = $(shell go list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}{{end}}' -e ./...)
PLATFORMS := linux-amd64 linux-arm64 darwin-amd64 darwin-arm64
FUZZTIME  ?= 1m

.PHONY: demo testnet build install dist test test-arm64 lint api compat contracts interop bench fuzz soak generate clean

demo: build
	bin/testnet run

testnet: build
	bin/testnet up --dir .testnet

build:
	CGO_ENABLED=0 go build $(GOFLAGS_BUILD) -o bin/ ./cmd/...

install:
	CGO_ENABLED=0 go install $(GOFLAGS_BUILD) ./cmd/...

dist:
	rm -rf dist
	set -e; for platform in $(PLATFORMS); do \
		name=colonnade-$(VERSION)-$$platform; \
		CGO_ENABLED=0 GOOS=$${platform%-*} GOARCH=$${platform#*-} go build $(GOFLAGS_BUILD) -o dist/$$name/ ./cmd/...; \
		cp -R README.md docs dist/$$name/; \
		tar -czf dist/$$name.tar.gz -C dist $$name; \
		rm -r dist/$$name; \
	done
	cd dist && $$(command -v sha256sum || echo shasum -a 256) *.tar.gz > SHA256SUMS

# Some tests build the commands, whose sources the test cache cannot see.
# The trials take longest, so they start first. The race detector needs cgo.
# A kept program is named after its directory, so the library savid runs apart from the command.
test:
ifdef RACE
	go test -race -timeout 40m -count=1 ./testnet/internal/trials ./...
else
	@$(GO_TEST) -count=1 -ldflags '-s -w' -o $(KEPT_TESTS)/ ./testnet/internal/trials $(filter-out %/colonnade/savid,$(TESTED))
	$(GO_TEST) -count=1 ./savid
endif
	$(GO_TEST) -count=1 -tags purego ./savid/internal/msm ./savid/internal/kzg

# The codec on another architecture. Needs qemu-user.
test-arm64:
	GOARCH=arm64 CGO_ENABLED=0 go test -count=1 -timeout 30m -exec qemu-aarch64 ./savid ./savid/internal/...

lint: $(LINT)
	go vet -tags soak,compat ./...
	$(LINT) run --build-tags soak,compat ./...
	cd interop && go vet ./... && $(LINT) run ./...
	cd savid/internal/msm/asm && go vet ./... && $(LINT) run ./...

# Both take the first release from git history.
api:
	go test -count=1 -tags compat ./internal/released

compat: api
	go test -count=1 -timeout 30m -tags compat -run '^TestCompat' ./cmd/internal/endtoend

# Needs Node.js and npm, which installs the pinned solc and solhint.
contracts: contracts/build
	cd contracts && node_modules/.bin/solhint --disc --noPoster --max-warnings 0 '**/*.sol'
	cd interop && go test -count=1 -timeout 30m ./contracts

contracts/build: contracts/node_modules contracts/compile.js $(wildcard contracts/*.sol contracts/*/*.sol)
	node contracts/compile.js

contracts/node_modules: contracts/package-lock.json
	cd contracts && npm ci --ignore-scripts --no-audit --no-fund

# Needs a C compiler, Chromium, Node.js and npm.
interop: contracts/build
	cd interop && go test -count=1 -timeout 30m ./...

bench: build
	cd interop && go run ./bench $(BENCHFLAGS)

# Go's fuzzer now and then reports the end of its own time as a failure, so a target
# that fails runs again. A real finding is saved as a seed, and fails again at once.
fuzz:
	COLONNADE_CASES=2000 go test -count=1 -timeout 30m -run 'TestCompleteness|TestSoundness' ./fraudproof
	COLONNADE_SCHEDULES=1000000 go test -count=1 -v -timeout 2h -run TestSchedulesKeep ./node/internal/verdict/model
	set -e; for dir in $$(grep -rl --include='*_test.go' '^func Fuzz' . | xargs -n1 dirname | sort -u); do \
		for target in $$(go test -list '^Fuzz' $$dir | grep '^Fuzz'); do \
			echo "$$dir $$target"; \
			run() { go test -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 0 $$dir; }; \
			run || run; \
		done; \
	done

# Takes about four hours. COLONNADE_SOAK=5m shortens the longest test.
soak:
	go test -count=1 -v -p 1 -timeout 6h -tags soak -run '^TestSoak' $$(grep -rl --include='*_test.go' '^func TestSoak' . | xargs -n1 dirname | sort -u)

generate:
	GOBIN=$(TOOLS) go install github.com/bufbuild/buf/cmd/buf@v1.75.0
	GOBIN=$(TOOLS) go install google.golang.org/protobuf/cmd/protoc-gen-go
	PATH="$(TOOLS):$$PATH" buf generate
	go generate ./...

clean:
	rm -rf bin dist contracts/build $(KEPT_TESTS)

$(LINT):
	GOBIN=$(TOOLS) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
	mv $(TOOLS)/golangci-lint $@
