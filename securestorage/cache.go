package securestorage

import (
	"bytes"
	"context"
)

// A Cache is a [Client] that saves the round trip of reading a file again. It is
// for an app that changes its files in no other way, and makes one call at a time.
type Cache struct {
	client *Client
	known  map[string][]byte
}

// NewCache returns an empty cache.
func NewCache(client *Client) *Cache { return &Cache{client, map[string][]byte{}} }

// Read is [Client.Read].
func (c *Cache) Read(ctx context.Context, name string) (data []byte, err error) {
	if data, ok := c.known[name]; ok {
		return bytes.Clone(data), nil
	}
	if data, err = c.client.Read(ctx, name); err == nil {
		c.known[name] = bytes.Clone(data)
	}
	return data, err
}

// Write is [Client.Write]. If it fails, the file's content is unknown, and the
// next Read asks the service.
func (c *Cache) Write(ctx context.Context, name string, data []byte) error {
	return c.writeWith(ctx, c.client.Write, name, data)
}

// WriteReserved is [Client.WriteReserved].
func (c *Cache) WriteReserved(ctx context.Context, name string, data []byte) error {
	return c.writeWith(ctx, c.client.WriteReserved, name, data)
}

// WriteUnanchored is [Client.WriteUnanchored].
func (c *Cache) WriteUnanchored(ctx context.Context, name string, data []byte) error {
	return c.writeWith(ctx, c.client.WriteUnanchored, name, data)
}

func (c *Cache) writeWith(ctx context.Context, write func(context.Context, string, []byte) error, name string, data []byte) error {
	c.forget(name)
	if err := write(ctx, name, data); err != nil {
		return err
	}
	c.known[name] = bytes.Clone(data)
	return nil
}

// List is [Client.List].
func (c *Cache) List(ctx context.Context, prefix string) ([]string, error) {
	return c.client.List(ctx, prefix)
}

// Delete is [Client.Delete].
func (c *Cache) Delete(ctx context.Context, name string) error {
	c.forget(name)
	return c.client.Delete(ctx, name)
}

// DeleteAll is [Client.DeleteAll].
func (c *Cache) DeleteAll(ctx context.Context, prefix string) error {
	for name := range c.known {
		c.forget(name)
	}
	return c.client.DeleteAll(ctx, prefix)
}

func (c *Cache) forget(name string) {
	clear(c.known[name])
	delete(c.known, name)
}
