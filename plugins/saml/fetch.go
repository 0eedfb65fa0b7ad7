package saml

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/foyer-auth/foyer/core"
)

const (
	maxMetadata = 16 << 20
	// downloadLimit leaves time to fall back on the saved copy within a call's deadline.
	downloadLimit = 8 * time.Second
	savedLifetime = 7 * 24 * time.Hour
)

// metadataFetcher reads metadata_url. It saves each good copy in storage, so
// that a restart during an outage breaks nothing.
type metadataFetcher struct {
	parser metadataParser
	http   *http.Client
	url    string
	// key changes with every option that decides what is trusted.
	key string
}

func newMetadataFetcher(c config, parser metadataParser) (metadataFetcher, error) {
	client, err := parser.inst.NewHTTPClient(core.HTTPOptions{CA: c.CA, MaxBody: maxMetadata})
	options := fmt.Appendf(nil, "%q", []string{c.MetadataURL, c.IDPEntityID, c.MetadataCertificate, c.CA, c.Binding})
	digest := sha256.Sum256(options)
	return metadataFetcher{parser, client, c.MetadataURL, "idp/" + hex.EncodeToString(digest[:])}, err
}

func (f metadataFetcher) fetch(ctx context.Context) (identityProvider, error) {
	inst := f.parser.inst
	idp, err := f.download(ctx)
	if err == nil {
		if err := f.save(ctx, idp); err != nil {
			inst.Logger.Warn("could not save the IdP's metadata", "error", err)
		}
		return idp, nil
	}

	var saved identityProvider
	if record, found, _ := inst.Storage.Get(ctx, f.key); found && json.Unmarshal(record, &saved) == nil {
		inst.Logger.Warn("using the last good copy of the IdP's metadata", "error", err)
		return saved, nil
	}
	return identityProvider{}, core.Unavailablef("metadata_url: %.400s", err)
}

func (f metadataFetcher) save(ctx context.Context, idp identityProvider) error {
	record, err := json.Marshal(idp)
	if err != nil {
		return err
	}
	return f.parser.inst.Storage.Put(ctx, f.key, record, savedLifetime)
}

func (f metadataFetcher) download(ctx context.Context) (identityProvider, error) {
	ctx, cancel := context.WithTimeout(ctx, downloadLimit)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, f.url, nil)
	if err != nil {
		return identityProvider{}, err
	}
	req.Header.Set("Accept", "application/samlmetadata+xml, application/xml, */*")
	resp, err := f.http.Do(req)
	if err != nil {
		return identityProvider{}, err
	}
	defer resp.Body.Close()

	if resp.StatusCode != http.StatusOK {
		return identityProvider{}, fmt.Errorf("the server answered HTTP %d", resp.StatusCode)
	}
	if resp.ContentLength > maxMetadata {
		return identityProvider{}, fmt.Errorf("the reply is larger than %d bytes", maxMetadata)
	}
	document, err := io.ReadAll(resp.Body)
	if err != nil {
		return identityProvider{}, err
	}
	idp, err := f.parser.parse(document)
	if err != nil {
		return identityProvider{}, err
	}
	return idp, idp.checkCurrent()
}
