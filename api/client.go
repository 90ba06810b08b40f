package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/inclusion"
	"github.com/colonnade-da/colonnade/ledger"
)

// maxAnswer fits the blobs of the largest block, in hex.
const maxAnswer = 1 << 30

// Client talks to one node. It is safe for concurrent use. A node's refusals
// are of type [*Error]. Calls wait as long as their context lets them.
type Client struct {
	// HTTP sends the requests. Replace it, if at all, before the first call.
	HTTP *http.Client

	base  url.URL
	token string
}

// NewClient returns a client for the node at a URL or HOST:PORT. If the node
// needs a token, give it here or as the URL's password.
func NewClient(address, token string) (*Client, error) {
	if address = strings.TrimSpace(address); !strings.Contains(address, "://") {
		address = "http://" + address
	}
	base, err := url.Parse(address)
	if err != nil || base.Host == "" || base.Scheme != "http" && base.Scheme != "https" {
		return nil, errors.New("the API's address must look like http://127.0.0.1:7700") // not quoted: it may hold a password
	}
	if password, ok := base.User.Password(); ok && token == "" {
		token = password
	}
	base.User, base.RawQuery, base.Fragment = nil, "", ""
	return &Client{HTTP: http.DefaultClient, base: *base, token: strings.TrimSpace(token)}, nil
}

// open returns the body of a successful answer. A nil body makes a GET. Headers
// are pairs of name and value, and are left out if the value is empty.
func (c *Client) open(ctx context.Context, path string, body []byte, headers ...string) (io.ReadCloser, error) {
	method := http.MethodGet
	if body != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, strings.TrimSuffix(c.base.String(), "/")+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	for pair := range slices.Chunk(headers, 2) {
		if pair[1] != "" {
			request.Header.Set(pair[0], pair[1])
		}
	}
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	if len(body) > 1<<20 { // so that a refusal comes before the upload
		request.Header.Set("Expect", "100-continue")
	}
	response, err := c.HTTP.Do(request)
	if failed, ok := errors.AsType[*url.Error](err); ok {
		err = failed.Err
	}
	if err != nil {
		return nil, fmt.Errorf("no answer from a node at %s: %w", &c.base, err)
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer func() { _ = response.Body.Close() }()
	var answer struct{ Error *Error }
	if json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&answer) != nil || answer.Error == nil || answer.Error.Code == "" || answer.Error.Message == "" {
		answer.Error = &Error{Code: "foreign", Message: fmt.Sprintf("%s answered %q, and is probably no Colonnade node", &c.base, response.Status)}
		if response.StatusCode >= http.StatusBadGateway && response.StatusCode <= http.StatusGatewayTimeout {
			answer.Error.Message = fmt.Sprintf("%s answered %q, as a proxy does when it gets no answer from the node", &c.base, response.Status)
		}
	}
	answer.Error.HTTPStatus = response.StatusCode
	return nil, answer.Error
}

func (c *Client) bytes(ctx context.Context, path string, body []byte, headers ...string) ([]byte, error) {
	answer, err := c.open(ctx, path, body, headers...)
	if err != nil {
		return nil, err
	}
	defer func() { _ = answer.Close() }()
	data, err := io.ReadAll(http.MaxBytesReader(nil, answer, maxAnswer))
	if err != nil {
		return nil, fmt.Errorf("the answer from %s was cut off: %w", &c.base, err)
	}
	return data, nil
}

// wrong is the error for an answer that no honest node gives.
func (c *Client) wrong(format string, args ...any) error {
	return fmt.Errorf("the answer from %s is not a Colonnade node's: %w", &c.base, fmt.Errorf(format, args...))
}

func call[T any](ctx context.Context, c *Client, path string, body []byte, headers ...string) (value T, err error) {
	data, err := c.bytes(ctx, path, body, headers...)
	if err != nil {
		return value, err
	}
	if err = json.Unmarshal(data, &value); err != nil {
		return *new(T), c.wrong("%w", err)
	}
	return value, nil
}

func chainPath(name string) string { return "/v1/chains/" + url.PathEscape(name) }

// Status describes the node and its chains.
func (c *Client) Status(ctx context.Context) (NodeStatus, error) {
	status, err := call[NodeStatus](ctx, c, "/v1/status", nil)
	if err == nil && status.Role == "" {
		return NodeStatus{}, c.wrong("it names no role")
	}
	return status, err
}

// Health returns nil while the node keeps up, and else the reason. A chain that
// is named must also have no fraud and no unavailable block.
func (c *Client) Health(ctx context.Context, chainNames ...string) error {
	answer, err := call[struct{ Status string }](ctx, c, "/healthz?"+url.Values{"chain": chainNames}.Encode(), nil)
	if err == nil && answer.Status != "ok" {
		return c.wrong("it does not say ok")
	}
	return err
}

// Block returns what the node has concluded about a block.
func (c *Client) Block(ctx context.Context, chainName string, height uint64) (Block, error) {
	block, err := call[Block](ctx, c, fmt.Sprintf("%s/blocks/%d", chainPath(chainName), height), nil)
	if err == nil && block.Height != height {
		return Block{}, c.wrong("it is not about block %d", height)
	}
	return block, err
}

// Blocks returns the blocks that the node has among limit heights from the
// given one, or, if that is 0, among the newest. The limit is at most 1000,
// and 0 stands for 100.
func (c *Client) Blocks(ctx context.Context, chainName string, from uint64, limit int) ([]Block, error) {
	query := fromValues(from)
	if limit != 0 {
		query.Set("limit", strconv.Itoa(limit))
	}
	answer, err := call[struct{ Blocks []Block }](ctx, c, chainPath(chainName)+"/blocks?"+query.Encode(), nil)
	return answer.Blocks, err
}

// Blobs returns a block's blobs in one namespace, or all if that is empty, and
// checks each against its id once more.
func (c *Client) Blobs(ctx context.Context, chainName string, height uint64, namespace string) ([]Blob, error) {
	path := fmt.Sprintf("%s/blocks/%d/blobs?namespace=%s", chainPath(chainName), height, url.QueryEscape(namespace))
	answer, err := call[struct{ Blobs []Blob }](ctx, c, path, nil)
	if slices.ContainsFunc(answer.Blobs, func(blob Blob) bool { return !blob.ID.Matches(blob.Data) }) {
		return nil, c.wrong("a blob does not match its id")
	}
	return answer.Blobs, err
}

// Blob returns a blob, and checks it against its id once more.
func (c *Client) Blob(ctx context.Context, id chain.BlobID) ([]byte, error) {
	data, err := c.bytes(ctx, "/v1/blobs/"+id.String(), nil)
	if err == nil && !id.Matches(data) {
		return nil, c.wrong("it is not the blob with that id")
	}
	return data, err
}

// BlobProof returns a file that proves that a blob is in its block. It checks only
// that the file is about this blob. To verify it, use [inclusion.Blob.Check].
func (c *Client) BlobProof(ctx context.Context, id chain.BlobID) ([]byte, error) {
	file, err := c.bytes(ctx, "/v1/blobs/"+id.String()+"/proof", nil)
	if err != nil {
		return nil, err
	}
	if proof, err := inclusion.ParseBlob(file); err != nil || proof.ID != id {
		return nil, c.wrong("it is no proof of the blob with that id")
	}
	return file, nil
}

// Submit gives a producer a blob, and returns once its block is published.
func (c *Client) Submit(ctx context.Context, namespace string, blob []byte) (Receipt, error) {
	return c.SubmitOnce(ctx, "", namespace, blob)
}

// SubmitOnce is like [Client.Submit], with an idempotency key of up to 255 bytes.
// However often the blob comes with that key, the producer publishes it only once.
// It remembers the key for as long as it keeps the block. An empty key means no key.
func (c *Client) SubmitOnce(ctx context.Context, key, namespace string, blob []byte) (Receipt, error) {
	if blob == nil {
		blob = []byte{}
	}
	receipt, err := call[Receipt](ctx, c, "/v1/blobs?namespace="+url.QueryEscape(namespace), blob, "Idempotency-Key", key)
	if err == nil && !receipt.ID.Matches(blob) {
		return Receipt{}, c.wrong("its id is not that of the blob")
	}
	return receipt, err
}

// SubmitBatch publishes blobs at one height and in order, or not at all, and
// returns a receipt for each. The key is as in [Client.SubmitOnce].
func (c *Client) SubmitBatch(ctx context.Context, key string, blobs []Submission) ([]Receipt, error) {
	// JSON would quietly change such a namespace.
	if slices.ContainsFunc(blobs, func(blob Submission) bool { return !utf8.ValidString(blob.Namespace) }) {
		return nil, errors.New("a namespace is not UTF-8 text")
	}
	body, err := json.Marshal(append([]Submission{}, blobs...))
	if err != nil {
		return nil, err
	}
	answer, err := call[struct{ Receipts []Receipt }](ctx, c, "/v1/batches", body, "Idempotency-Key", key)
	if err == nil && !slices.EqualFunc(answer.Receipts, blobs, func(r Receipt, blob Submission) bool { return r.ID.Matches(blob.Data) }) {
		return nil, c.wrong("its ids are not those of the blobs")
	}
	return answer.Receipts, err
}

// Transfer gives a producer a transfer, and returns the height of its block.
func (c *Client) Transfer(ctx context.Context, transfer ledger.Transfer) (height uint64, err error) {
	body, err := json.Marshal(transfer)
	if err != nil {
		return 0, err
	}
	outcome, err := call[Outcome](ctx, c, "/v1/transfers", body)
	if err == nil && outcome.Height == 0 {
		return 0, c.wrong("it names no height")
	}
	return outcome.Height, err
}

// Transact gives a producer up to 50,000 transactions of its chain's state
// machine, and returns an outcome for each.
func (c *Client) Transact(ctx context.Context, txs []ledger.Transaction) ([]Outcome, error) {
	body := make([]byte, 0, len(txs)*ledger.TransactionSize)
	for i := range txs {
		body = append(body, txs[i][:]...)
	}
	answer, err := call[struct{ Outcomes []Outcome }](ctx, c, "/v1/transactions", body)
	if err == nil && len(answer.Outcomes) != len(txs) {
		return nil, c.wrong("it has %d outcomes for %d transactions", len(answer.Outcomes), len(txs))
	}
	return answer.Outcomes, err
}

// Account returns an account. A light node has checked it against a header.
func (c *Client) Account(ctx context.Context, chainName string, address ledger.Address) (Account, error) {
	account, err := call[Account](ctx, c, chainPath(chainName)+"/accounts/"+address.String(), nil)
	if err == nil && account.Address != address {
		return Account{}, c.wrong("it is not about the account %s", address)
	}
	return account, err
}

// FraudProof returns a chain's proof as a file for fraudproof.ParseFile.
func (c *Client) FraudProof(ctx context.Context, chainName string) ([]byte, error) {
	return c.bytes(ctx, chainPath(chainName)+"/fraud-proof", nil)
}
