// SPDX-License-Identifier: UNLICENSED
pragma solidity ^0.8.28;

/// @notice The IETF's BLS signatures with proofs of possession, as Ethereum uses them, on the precompiles of EIP-2537.
/// @dev Points are written as that EIP writes them: a field element takes two words. A key is a point of G1, and
/// takes four words. A signature is a point of G2, and takes eight. The point at infinity is all zeros.
library Bls {
    address private constant MODEXP = address(0x05);
    address private constant G1_ADD = address(0x0b);
    address private constant G2_ADD = address(0x0d);
    address private constant PAIRING_CHECK = address(0x0f);
    address private constant MAP_TO_G2 = address(0x11);

    /// @dev The pairing check needs 102,900 gas for two pairs. If a point is invalid, it burns all the gas that it
    /// was given, so it gets only this much.
    uint256 private constant PAIRING_GAS = 500_000;

    /// @dev The two words of the field's order p.
    uint256 private constant P_HIGH = 0x1a0111ea397fe69a4b1ba7b6434bacd7;
    uint256 private constant P_LOW = 0x64774b84f38512bf6730d2a0f6b0f6241eabfffeb153ffffb9feffffffffaaab;

    /// @dev The negated generator of G1.
    bytes private constant MINUS_GENERATOR = hex"0000000000000000000000000000000017f1d3a73197d7942695638c4fa9ac0f"
        hex"c3688c4f9774b905a14e3a3f171bac586c55e83ff97a1aeffb3af00adb22c6bb"
        hex"00000000000000000000000000000000114d1d6855d545a8aa7d76c8cf2e21f2"
        hex"67816aef1db507c96655b9d5caac42364e6f38ba0ecb751bad54dcd6b939c2ca";

    /// @dev RFC 9380 hashes a tag together with its length, so each tag ends in the byte 43.
    bytes private constant SIGNATURE_TAG = "BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_\x2b";
    bytes private constant POSSESSION_TAG = "BLS_POP_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_\x2b";

    /// @notice The chain lacks this precompile, or the call has too little gas for it.
    error PrecompileFailed(address precompile);

    /// @notice Whether the signature is the key's, of the message.
    function verify(uint256[4] memory key, bytes32 message, uint256[8] memory signature) internal view returns (bool) {
        return _verify(key, _hashToG2(abi.encode(message), SIGNATURE_TAG), signature);
    }

    /// @notice Whether the key is a valid one, and the proof shows that somebody knows its secret.
    function verifyPossession(uint256[4] memory key, uint256[8] memory proof) internal view returns (bool) {
        return _verify(key, _hashToG2(compress(key), POSSESSION_TAG), proof);
    }

    /// @notice The key in its usual 48 bytes. They hold x, and two flags: the point is compressed, and its y is the
    /// larger of the two that go with x.
    function compress(uint256[4] memory key) internal pure returns (bytes memory) {
        uint256[4] memory other = negate(key);
        bool larger = key[2] > other[2] || (key[2] == other[2] && key[3] > other[3]);
        return abi.encodePacked(uint128(key[0] | (larger ? 0xa0 << 120 : 0x80 << 120)), key[1]);
    }

    /// @notice Returns (x, p - y). The key must be a point of the curve, and not the point at infinity.
    function negate(uint256[4] memory key) internal pure returns (uint256[4] memory) {
        unchecked {
            return [key[0], key[1], P_HIGH - key[2] - (key[3] > P_LOW ? 1 : 0), P_LOW - key[3]];
        }
    }

    /// @notice The sum of two points of G1.
    function add(uint256[4] memory a, uint256[4] memory b) internal view returns (uint256[4] memory) {
        return abi.decode(_call(G1_ADD, abi.encode(a, b)), (uint256[4]));
    }

    /// @notice Adds to `sum` the point of G1 that a contract's code has at an offset.
    /// @dev It runs once for each absent member, so it allocates nothing.
    function addFromCode(uint256[4] memory sum, address holder, uint256 offset) internal view {
        address precompile = G1_ADD;
        bool added;
        assembly ("memory-safe") {
            let pair := mload(0x40)
            mcopy(pair, sum, 128)
            extcodecopy(holder, add(pair, 128), offset, 128)
            added := staticcall(gas(), precompile, pair, 256, sum, 128)
            added := and(added, eq(returndatasize(), 128))
        }
        require(added, PrecompileFailed(precompile));
    }

    /// @dev Checks that e(key, hash) * e(-generator, signature) = 1. The precompile refuses a point that is not
    /// written canonically, is off the curve, or is outside the subgroup. It accepts the point at infinity, so this
    /// function must refuse that point itself.
    function _verify(uint256[4] memory key, bytes memory hash, uint256[8] memory signature)
        private
        view
        returns (bool)
    {
        // This also refuses a key at infinity, for which no other signature satisfies the equation.
        if (keccak256(abi.encode(signature)) == keccak256(new bytes(256))) return false;
        bytes memory pairs = abi.encodePacked(key, hash, MINUS_GENERATOR, signature);
        uint256 available = gasleft();
        (bool valid, bytes memory result) = PAIRING_CHECK.staticcall{gas: PAIRING_GAS}(pairs);
        if (valid) return abi.decode(result, (bool));
        // The call also fails if it runs out of gas. A caller must not be able to make a good signature look bad so.
        require(available > PAIRING_GAS, PrecompileFailed(PAIRING_CHECK));
        return false;
    }

    /// @dev hash_to_curve of RFC 9380. The precompile clears the cofactor of each half, which gives the same sum.
    function _hashToG2(bytes memory message, bytes memory tag) private view returns (bytes memory) {
        bytes32[8] memory u = _expand(message, tag);
        bytes memory first = _call(MAP_TO_G2, bytes.concat(_reduce(u[0], u[1]), _reduce(u[2], u[3])));
        bytes memory second = _call(MAP_TO_G2, bytes.concat(_reduce(u[4], u[5]), _reduce(u[6], u[7])));
        return _call(G2_ADD, bytes.concat(first, second));
    }

    /// @dev expand_message_xmd of RFC 9380, with SHA-256, to 256 bytes.
    function _expand(bytes memory message, bytes memory tag) private pure returns (bytes32[8] memory blocks) {
        bytes32 seed = sha256(abi.encodePacked(bytes32(0), bytes32(0), message, uint16(256), uint8(0), tag));
        bytes32 previous;
        for (uint8 i = 0; i < 8; ++i) {
            previous = blocks[i] = sha256(abi.encodePacked(seed ^ previous, i + 1, tag));
        }
    }

    /// @dev Reduces a number of two words modulo p. MODEXP does that if the exponent is 1.
    function _reduce(bytes32 high, bytes32 low) private view returns (bytes memory) {
        return _call(MODEXP, abi.encode(64, 32, 64, high, low, 1, P_HIGH, P_LOW));
    }

    /// @dev Where there is no precompile, a call succeeds and returns nothing.
    function _call(address precompile, bytes memory input) private view returns (bytes memory) {
        (bool done, bytes memory output) = precompile.staticcall(input);
        require(done && output.length != 0, PrecompileFailed(precompile));
        return output;
    }
}
