package tee

import "context"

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
	defer context.AfterFunc(ctx, g.stop)()
	g.env.settings = settings
	return g.app.Start(g.ctx, g.env)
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
