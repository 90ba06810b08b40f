// SPDX-License-Identifier: UNLICENSED
pragma solidity ^0.8.28;

/// @notice Checks that some bytes lie at an offset of the data behind a commitment C.
/// @dev A proof is 0x01 || mode (1) || k (4) || size (8) || the column commitments, and then entry (32) || KZG proof
/// (48) for each entry that holds any of the bytes. C binds the mode, k and size, so the prover chooses no cell.
library Inclusion {
    struct Shape {
        uint256 mode;
        uint256 size; // of the data, in bytes
        uint256 width; // how many of those an entry holds
        uint256 dataRows; // how many entries of data a column holds
        uint256 stripes; // in a column
        uint256 openingsAt; // in the proof
    }

    uint256 private constant VERSION = 1;
    uint256 private constant MODE_RAW = 1;
    uint256 private constant MODE_BLINDED = 2;
    uint256 private constant MAX_COLUMNS = 4096;
    uint256 private constant MAX_SIZE = 1 << 36;
    uint256 private constant STRIPE_ROWS = 4096;

    uint256 private constant HEAD_SIZE = 14;
    uint256 private constant POINT_SIZE = 48;
    uint256 private constant OPENING_SIZE = 32 + POINT_SIZE;

    /// @dev The order of the scalar field of BLS12-381, and 7^((ORDER - 1) / 4096).
    uint256 private constant ORDER = 0x73eda753299d7d483339d80809a1d80553bda402fffe5bfeffffffff00000001;
    uint256 private constant ROOT_OF_UNITY = 0x564c0a11a0f704f4fc3e8acfe0f8245f0ad1347b378fbf96e206da11a5d36306;

    address private constant POINT_EVALUATION = address(0x0a);
    /// @dev The precompile burns all the gas that it was given if it refuses, so it gets only this much. It costs
    /// 50,000, and the rest allows for a rise in price.
    uint256 private constant EVALUATION_GAS = 200_000;

    /// @notice Too little gas was left to tell a wrong opening from a right one.
    error TooLittleGas();
    /// @notice The chain lacks the point-evaluation precompile of EIP-4844.
    error NoPointEvaluation();

    /// @return Whether the data behind the commitment has these bytes, at least one, at this offset.
    function verify(bytes32 commitment, uint64 offset, bytes calldata data, bytes calldata proof)
        internal
        view
        returns (bool)
    {
        (Shape memory shape, bool bound) = _shapeOf(commitment, proof);
        uint256 end = offset + data.length;
        if (!bound || data.length == 0 || end > shape.size) return false;
        uint256 first = offset / shape.width;
        uint256 count = (end - 1) / shape.width - first + 1;
        if (proof.length != shape.openingsAt + count * OPENING_SIZE) return false;

        for (uint256 i = 0; i < count; ++i) {
            bytes calldata opening = proof[shape.openingsAt + i * OPENING_SIZE:][:OPENING_SIZE];
            if (!_holds(shape, first + i, opening[:32], offset, data)) return false;
            if (!_opens(shape, first + i, opening, proof[HEAD_SIZE:])) return false;
        }
        return true;
    }

    /// @return shape The one that the proof states, and what follows from it.
    /// @return bound Whether that shape is valid and, with the column commitments, hashes to C.
    function _shapeOf(bytes32 commitment, bytes calldata proof) private pure returns (Shape memory shape, bool bound) {
        if (proof.length < HEAD_SIZE || uint8(proof[0]) != VERSION) return (shape, false);
        uint256 mode = uint8(proof[1]);
        uint256 columns = uint32(bytes4(proof[2:6]));
        uint256 size = uint64(bytes8(proof[6:HEAD_SIZE]));
        // Blinding takes the last column, and the first row of every stripe.
        uint256 blinding = mode == MODE_BLINDED ? 1 : 0;
        if (mode > MODE_BLINDED || columns <= blinding || columns > MAX_COLUMNS) return (shape, false);
        if (size == 0 || size > MAX_SIZE || (mode == MODE_RAW && size % 32 != 0)) return (shape, false);

        uint256 width = mode == MODE_RAW ? 32 : 31;
        uint256 dataRows = _ceilDiv(_ceilDiv(size, width), columns - blinding);
        uint256 stripes = _ceilDiv(dataRows, STRIPE_ROWS - blinding);
        shape = Shape(mode, size, width, dataRows, stripes, HEAD_SIZE + columns * stripes * POINT_SIZE);
        bound = proof.length >= shape.openingsAt
            && sha256(bytes.concat("colonnade/savid/v1", proof[1:shape.openingsAt])) == commitment;
    }

    /// @return Whether the entry of this number packs bytes, and agrees with the data where the two overlap.
    function _holds(Shape memory shape, uint256 number, bytes calldata entry, uint256 offset, bytes calldata data)
        private
        pure
        returns (bool)
    {
        uint256 start = number * shape.width;
        uint256 end = start + shape.width;
        uint256 value = uint256(bytes32(entry));
        // A packed entry starts with a zero byte, and has zeros after the end of all the data.
        if (value >> (8 * shape.width) != 0) return false;
        if (end > shape.size && value % (1 << (8 * (end - shape.size))) != 0) return false;

        uint256 from = start > offset ? start : offset;
        uint256 to = end < offset + data.length ? end : offset + data.length;
        return bytes32(entry[32 + from - end:32 + to - end]) == bytes32(data[from - offset:to - offset]);
    }

    /// @return Whether the opening is that of the cell in which the entry of this number sits.
    function _opens(Shape memory shape, uint256 number, bytes calldata opening, bytes calldata columnCommitments)
        private
        view
        returns (bool)
    {
        uint256 row = number % shape.dataRows;
        if (shape.mode == MODE_BLINDED) row += row / (STRIPE_ROWS - 1) + 1;
        uint256 stripe = (number / shape.dataRows) * shape.stripes + row / STRIPE_ROWS;
        bytes calldata point = columnCommitments[stripe * POINT_SIZE:][:POINT_SIZE];

        bytes32 versionedHash = bytes32((uint256(sha256(point)) & type(uint248).max) | (1 << 248));
        bytes memory input = bytes.concat(versionedHash, _z(row % STRIPE_ROWS), opening[:32], point, opening[32:]);
        // With too little gas the precompile fails, and a right proof would look wrong. The margin is there because
        // a call passes on only 63/64 of the gas that is left.
        require(gasleft() > EVALUATION_GAS + EVALUATION_GAS / 32, TooLittleGas());
        (bool accepted, bytes memory output) = POINT_EVALUATION.staticcall{gas: EVALUATION_GAS}(input);
        // On a chain without the precompile, the call succeeds and returns nothing. That is no verdict on the proof.
        require(!accepted || keccak256(output) == keccak256(abi.encode(STRIPE_ROWS, ORDER)), NoPointEvaluation());
        return accepted;
    }

    /// @return The point at which a stripe's polynomial has a row's entry. It is the root of unity, raised to the
    /// row's number with its 12 bits reversed.
    function _z(uint256 row) private pure returns (bytes32) {
        uint256 z = 1;
        uint256 power = ROOT_OF_UNITY;
        for (uint256 bit = STRIPE_ROWS / 2; bit != 0; bit >>= 1) {
            if (row & bit != 0) z = mulmod(z, power, ORDER);
            power = mulmod(power, power, ORDER);
        }
        return bytes32(z);
    }

    function _ceilDiv(uint256 a, uint256 b) private pure returns (uint256) {
        return (a + b - 1) / b;
    }
}
