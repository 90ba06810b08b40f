// SPDX-License-Identifier: UNLICENSED
pragma solidity ^0.8.28;

/// @notice Keeps bytes as its code, which costs far less to read than storage does.
contract KeyPage {
    /// @param content The bytes to keep. They follow a STOP, so that they never run.
    constructor(bytes memory content) {
        bytes memory code = bytes.concat(hex"00", content);
        assembly {
            return(add(code, 32), mload(code))
        }
    }
}
