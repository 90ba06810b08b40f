// SPDX-License-Identifier: UNLICENSED
pragma solidity ^0.8.28;

import {ICommitteeVerifier} from "./ICommitteeVerifier.sol";

/// @notice Shows where a Validium checks a certificate: it takes a batch only if the committee keeps the batch's data.
/// @dev A real one also verifies a proof that the data behind the commitment leads to the new state root. This one
/// takes the operator's word for that, and holds no funds.
contract ExampleValidium {
    /// @notice The verifier of the committee that keeps the data.
    ICommitteeVerifier public immutable COMMITTEE;
    /// @notice For how many seconds users must be able to fetch a batch's data after it is taken.
    uint64 public immutable RETENTION;
    /// @notice The only account that may submit a batch.
    address public immutable OPERATOR;

    /// @notice How many batches have been taken.
    uint256 public batches;
    /// @notice The state after the last of them.
    bytes32 public stateRoot;

    /// @notice Tells users which data to retrieve, and until when they can.
    event BatchTaken(uint256 indexed number, bytes32 indexed commitment, uint64 expiry, bytes32 stateRoot);

    error NotOperator();
    error NotCertified();

    constructor(ICommitteeVerifier committee, uint64 retention) {
        (COMMITTEE, RETENTION, OPERATOR) = (committee, retention, msg.sender);
    }

    /// @notice Moves to a new state. The other arguments are those that `savid verify --json` prints.
    function submitBatch(bytes32 newRoot, bytes32 commitment, uint64 expiry, bytes calldata proof) external {
        require(msg.sender == OPERATOR, NotOperator());
        require(COMMITTEE.isCertified(commitment, expiry, RETENTION, proof), NotCertified());
        stateRoot = newRoot;
        emit BatchTaken(batches++, commitment, expiry, newRoot);
    }
}
