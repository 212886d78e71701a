package device

import "github.com/swtee/swtee/ipc"

// join puts a part of this process on the bus.
func join(bus *ipc.Bus, id ipc.Identity, ports ...ipc.Port) (*ipc.Endpoint, error) {
	link, err := bus.Attach(id, ports...)
	if err != nil {
		return nil, err
	}
	return ipc.NewEndpoint(link)
}

// normalWorldPorts returns the names of those ports that get a socket under run/.
func normalWorldPorts(ports []ipc.Port) (names []string) {
	for _, port := range ports {
		if port.NonSecure {
			names = append(names, port.Name)
		}
	}
	return names
}
