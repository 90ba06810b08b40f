package savid

import "github.com/colonnade-da/colonnade/savid/internal/msm"

// Kernel names the code that does the curve's arithmetic in this process: "avx512-ifma", "avx2" or
// "portable". All give the same results. It is the fastest that the processor can run, unless the
// environment variable COLONNADE_KERNEL names another. That variable is read once.
func Kernel() string {
	name, _ := msm.Kernel()
	return name
}

// CheckKernel reports why COLONNADE_KERNEL cannot be followed, if it cannot. The package then works
// as if the variable were not set, so a program should call this when it starts.
func CheckKernel() error {
	_, err := msm.Kernel()
	return err
}
