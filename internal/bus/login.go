package bus

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/url"

	"github.com/nats-io/nkeys"
)

// Session is what a client's CONNECT may choose about its upstream connection.
type Session struct {
	Name         string `json:"name,omitempty"`
	Lang         string `json:"lang,omitempty"`
	Version      string `json:"version,omitempty"`
	Protocol     int    `json:"protocol"`
	Echo         bool   `json:"echo"`
	Pedantic     bool   `json:"pedantic"`
	NoResponders bool   `json:"no_responders"`
}

// login is the CONNECT that goes upstream.
type login struct {
	Session
	Verbose bool `json:"verbose"`
	// Headers is always set: without it the server would deliver bodies without their stamps.
	Headers   bool   `json:"headers"`
	TLS       bool   `json:"tls_required"`
	User      string `json:"user,omitempty"`
	Password  string `json:"pass,omitempty"`
	Token     string `json:"auth_token,omitempty"`
	NKey      string `json:"nkey,omitempty"`
	JWT       string `json:"jwt,omitempty"`
	Signature string `json:"sig,omitempty"`
}

// ConnectLine returns the CONNECT operation that logs c in.
func (c *Conn) ConnectLine(session Session) (string, error) {
	connect := login{Session: session, Headers: true, TLS: c.secure}
	if err := c.options.signIn(&connect, c.server.address, c.Info.Nonce); err != nil {
		return "", err
	}
	text, err := json.Marshal(connect)
	return "CONNECT " + string(text) + "\r\n", err
}

func (o *Options) signIn(connect *login, address *url.URL, nonce string) error {
	connect.User, connect.Password, connect.Token = o.User, o.Password, o.Token
	if password, ok := address.User.Password(); ok {
		connect.User, connect.Password, connect.Token = address.User.Username(), password, ""
	} else if address.User != nil {
		connect.User, connect.Password, connect.Token = "", "", address.User.Username()
	}
	if o.NKey == "" && o.Creds == "" {
		return nil
	}
	flag, file := "--nkey", o.NKey
	if o.Creds != "" {
		flag, file = "--creds", o.Creds
	}
	key, content, err := readSeed(flag, file)
	if err != nil {
		return err
	}
	defer key.Wipe()
	defer clear(content)
	if o.Creds != "" {
		connect.JWT, err = nkeys.ParseDecoratedJWT(content)
	} else {
		connect.NKey, err = key.PublicKey()
	}
	if err != nil {
		return fmt.Errorf("%s: %w", flag, err)
	}
	signature, err := key.Sign([]byte(nonce))
	connect.Signature = base64.RawURLEncoding.EncodeToString(signature)
	return err
}
