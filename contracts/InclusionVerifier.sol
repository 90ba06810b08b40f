// SPDX-License-Identifier: UNLICENSED
pragma solidity ^0.8.28;

import {Inclusion} from "./Inclusion.sol";

/// @notice The library Inclusion as a contract, for callers that do not compile it in. It keeps no state.
contract InclusionVerifier {
    /// @notice Takes the commitment, offset, data and evm_proof that `savid prove --json` prints.
    /// @return Whether the data behind the commitment has these bytes at this offset.
    function isIncluded(bytes32 commitment, uint64 offset, bytes calldata data, bytes calldata proof)
        external
        view
        returns (bool)
    {
        return Inclusion.verify(commitment, offset, data, proof);
    }
}
