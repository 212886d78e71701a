package device

import "context"

// startHost starts Android's services.
func (b *boot) startHost(context.Context) error { return nil }
