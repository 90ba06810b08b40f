// Command kernelname prints the kernel that this processor gets. The benchmark
// runs it, since nothing outside the codec may import the codec's mathematics.
package main

import (
	"fmt"

	"github.com/colonnade-da/colonnade/savid/internal/msm"
)

func main() { fmt.Println(msm.Kernel()) }
