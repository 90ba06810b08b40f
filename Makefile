TOOLS := $(CURDIR)/.tools
LINT  := $(TOOLS)/golangci-lint-v2.15.0

.PHONY: build test lint

build:
	CGO_ENABLED=0 go build -trimpath -o bin/ ./cmd/...

test:
	go test $(if $(RACE),-race -timeout 40m) ./...

lint: $(LINT)
	go vet ./...
	$(LINT) run ./...

$(LINT):
	GOBIN=$(TOOLS) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
	mv $(TOOLS)/golangci-lint $@
