// SPDX-License-Identifier: UNLICENSED
pragma solidity ^0.8.28;

/// @notice Checks the certificates of one dispersal committee, whatever its scheme.
interface ICommitteeVerifier {
    /// @notice The id that savid prints for the committee. Compare the two before you rely on a verifier.
    function committeeId() external view returns (bytes32);

    /// @notice Whether a quorum has promised to keep the data behind a commitment for long enough.
    /// @dev A wrong proof gives false. `savid verify --json` prints the commitment, the expiry and the proof.
    /// @param commitment The data's commitment C.
    /// @param expiry When the promise ends, in Unix seconds.
    /// @param minRemaining More than this many seconds must be left between this block and the expiry.
    /// @param proof The certificate's `evm_proof`.
    function isCertified(bytes32 commitment, uint64 expiry, uint64 minRemaining, bytes calldata proof)
        external
        view
        returns (bool);
}
