// SPDX-License-Identifier: UNLICENSED
pragma solidity ^0.8.28;

import {ICommitteeVerifier} from "./ICommitteeVerifier.sol";

/// @notice The rules that both schemes share: a committee's size, its addresses, the claim and the expiry.
abstract contract CommitteeVerifier is ICommitteeVerifier {
    uint256 internal constant MAX_MEMBERS = 1024;

    mapping(address account => bool) internal _isMember;

    /// @notice A committee has 1 to 1024 members, of which fewer than half may be faulty.
    error BadSize(uint256 members, uint256 faults);
    /// @notice This member's address is zero, or repeats an earlier one.
    error BadMember(uint256 number);

    /// @inheritdoc ICommitteeVerifier
    function isCertified(bytes32 commitment, uint64 expiry, uint64 minRemaining, bytes calldata proof)
        external
        view
        returns (bool)
    {
        // Members read an expiry as a signed number. If its top bit is set, they take it for a time in the past.
        if (expiry > uint64(type(int64).max) || expiry <= block.timestamp + minRemaining) return false;
        bytes32 claim = keccak256(abi.encodePacked("colonnade/ack/v1", committeeId(), commitment, expiry));
        return _signedByQuorum(claim, proof);
    }

    /// @inheritdoc ICommitteeVerifier
    function committeeId() public view virtual returns (bytes32);

    function _signedByQuorum(bytes32 claim, bytes calldata proof) internal view virtual returns (bool);

    function _admit(address account, uint256 number) internal {
        // No key has the zero address, and ecrecover returns it for a bad signature.
        require(account != address(0) && !_isMember[account], BadMember(number));
        _isMember[account] = true;
    }

    function _checkSize(uint256 members, uint256 faults) internal pure {
        require(members <= MAX_MEMBERS && 2 * faults < members, BadSize(members, faults));
    }
}
