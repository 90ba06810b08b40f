package msm

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
)

// kernelVariable is the environment variable that selects a kernel.
const kernelVariable = "COLONNADE_KERNEL"

const (
	ifmaName     = "avx512-ifma"
	avx2Name     = "avx2"
	portableName = "portable"
)

var choice = sync.OnceValues(func() (path, error) { return choose(os.Getenv(kernelVariable), paths()) })

// Kernel names the kernel in use. The error says why the environment's choice cannot be followed,
// in which case the fastest kernel is in use.
func Kernel() (string, error) {
	p, err := choice()
	return p.name, err
}

func chosenPath() path {
	p, _ := choice() // programs ask Kernel for the error when they start
	return p
}

func choose(setting string, available []path) (path, error) {
	name := strings.ToLower(strings.TrimSpace(setting))
	switch name {
	case "", "auto":
		return available[0], nil
	case "ifma":
		name = ifmaName
	}
	var names []string
	for _, p := range available {
		if p.name == name {
			return p, nil
		}
		names = append(names, p.name)
	}
	problem := "there is no such kernel"
	if slices.Contains([]string{ifmaName, avx2Name}, name) {
		problem = "this processor or build cannot run that kernel"
	}
	return available[0], fmt.Errorf("%s is %q, but %s: use %s or auto", kernelVariable, setting, problem, strings.Join(names, ", "))
}
