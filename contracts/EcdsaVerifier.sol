// SPDX-License-Identifier: UNLICENSED
pragma solidity ^0.8.28;

import {CommitteeVerifier} from "./CommitteeVerifier.sol";

/// @notice Verifies an ECDSA committee's certificates. It has no owner, and never changes.
/// @dev A proof is the receipts, each r || s || v, in ascending order of their signers' addresses.
contract EcdsaVerifier is CommitteeVerifier {
    uint256 private constant RECEIPT_SIZE = 65;
    /// @dev Half the order of secp256k1. Anyone can turn a signature into a second one with an s above it.
    uint256 private constant MAX_S = 0x7fffffffffffffffffffffffffffffff5d576e7357a4501ddfe92f46681b20a0;

    bytes32 private immutable ID;
    uint256 private immutable QUORUM;

    /// @param faults How many members may be faulty.
    /// @param members Their addresses, in the order of the committee file.
    constructor(uint32 faults, address[] memory members) {
        _checkSize(members.length, faults);
        // abi.encodePacked would pad each address of an array to 32 bytes.
        bytes memory addresses = new bytes(20 * members.length);
        for (uint256 m = 0; m < members.length; ++m) {
            address member = members[m];
            _admit(member, m);
            assembly ("memory-safe") {
                mstore(0, member)
                mcopy(add(add(addresses, 32), mul(20, m)), 12, 20)
            }
        }
        ID = keccak256(abi.encodePacked("colonnade/committee/v1", faults, uint32(members.length), addresses));
        QUORUM = members.length - faults;
    }

    /// @inheritdoc CommitteeVerifier
    function committeeId() public view override returns (bytes32) {
        return ID;
    }

    function _signedByQuorum(bytes32 claim, bytes calldata proof) internal view override returns (bool) {
        if (proof.length % RECEIPT_SIZE != 0 || proof.length < QUORUM * RECEIPT_SIZE) return false;
        address previous;
        for (uint256 start = 0; start < proof.length; start += RECEIPT_SIZE) {
            (bytes32 r, bytes32 s) = abi.decode(proof[start:], (bytes32, bytes32));
            address signer = ecrecover(claim, uint8(proof[start + 64]), r, s);
            // The order shows that no signer counts twice.
            if (uint256(s) > MAX_S || signer <= previous || !_isMember[signer]) return false;
            previous = signer;
        }
        return true;
    }
}
