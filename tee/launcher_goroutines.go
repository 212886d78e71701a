package tee

import (
	"context"

	"github.com/swtee/swtee/tee/internal/supervise"
)

// goroutines is a run inside the launcher's own process.
type goroutines struct {
	app  App
	env  *Env
	ctx  context.Context
	stop context.CancelFunc
	over chan struct{}
}

func newGoroutines(app App, env *Env) *goroutines {
	g := &goroutines{app: app, env: env, over: make(chan struct{})}
	g.ctx, g.stop = context.WithCancel(context.Background())
	context.AfterFunc(g.ctx, func() {
		env.Bus.Close()
		close(g.over)
	})
	return g
}

func (g *goroutines) start(ctx context.Context, settings []byte) error {
	g.env.settings = settings
	started := make(chan error, 1)
	go func() { started <- g.app.Start(g.ctx, g.env) }() // abandoned if it ignores its context
	select {
	case err := <-started:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (g *goroutines) ended() <-chan struct{} { return g.over }

func (g *goroutines) kill() string {
	g.stop()
	<-g.over
	return "stopped"
}

func (g *goroutines) status() Status {
	return Status{Protections: []Protection{{"process", "the app runs on goroutines"}}}
}

// vitals knows nothing: the process's are not the app's.
func (g *goroutines) vitals() supervise.Vitals { return supervise.Vitals{} }
