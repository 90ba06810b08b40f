// SPDX-License-Identifier: UNLICENSED
pragma solidity ^0.8.28;

import {Bls} from "./Bls.sol";
import {CommitteeVerifier} from "./CommitteeVerifier.sol";
import {KeyPage} from "./KeyPage.sol";

/// @notice Verifies a BLS committee's certificates. It has no owner, and its constructor's arguments fix its members.
/// @dev A proof is the bitmap of the signers, and then their aggregate signature in 256 bytes.
/// One transaction has too little gas to check every member's proof of possession. So the members are enrolled in
/// groups of 32, called pages. The constructor takes the first page, and each page comes with the hash of the next.
/// The verifier certifies nothing until the last page is in.
/// Nothing here shows that a key belongs to the address beside it. Compare `committeeId` with the members' own id.
contract BlsVerifier is CommitteeVerifier {
    struct Member {
        address account;
        uint256[4] key;
        uint256[8] possession;
    }

    uint256 private constant PAGE_SIZE = 32;
    uint256 private constant KEY_SIZE = 128;
    uint256 private constant SIGNATURE_SIZE = 256;
    /// @dev A page's KeyPage starts with the sum of the keys of that page and all earlier ones. The negated key of
    /// each of the page's members follows.
    uint256 private constant SUM_OFFSET = 1;
    uint256 private constant KEYS_OFFSET = SUM_OFFSET + KEY_SIZE;

    uint32 private immutable FAULTS;

    /// @notice The hash of the arguments that `enroll` takes next, or zero once all members are in.
    bytes32 public nextPage;
    /// @dev The committee's id, once all members are in.
    bytes32 private _id;
    uint256 private _size;
    /// @dev The hash chain of the members so far.
    bytes32 private _roster;
    mapping(bytes32 keyHash => bool) private _enrolled;

    /// @notice These are not the members that come next, or there are too many or too few for a page.
    error WrongPage();
    /// @notice This member's key is invalid, or its proof of possession is.
    error UnprovenKey(uint256 number);
    /// @notice This member's key is also an earlier member's.
    error RepeatedKey(uint256 number);
    /// @notice Some members have yet to be enrolled.
    error Incomplete();

    /// @param faults How many members may be faulty.
    /// @param members The first page, in the order of the committee file.
    /// @param next What `nextPage` is to be.
    constructor(uint32 faults, Member[] memory members, bytes32 next) {
        FAULTS = faults;
        _enroll(members, next);
    }

    /// @notice Adds the next page. Anyone may call this, since only one page matches `nextPage`.
    /// @param members The page, in the order of the committee file.
    /// @param next What `nextPage` is to be.
    function enroll(Member[] calldata members, bytes32 next) external {
        require(keccak256(abi.encode(members, next)) == nextPage, WrongPage());
        _enroll(members, next);
    }

    /// @inheritdoc CommitteeVerifier
    function committeeId() public view override returns (bytes32) {
        require(_id != 0, Incomplete());
        return _id;
    }

    function _signedByQuorum(bytes32 claim, bytes calldata proof) internal view override returns (bool) {
        uint256 size = _size;
        uint256 bitmapSize = (size + 7) / 8;
        if (proof.length != bitmapSize + SIGNATURE_SIZE) return false;
        // No bit beyond the last member may be set.
        if (size % 8 != 0 && uint8(proof[bitmapSize - 1]) >> (size % 8) != 0) return false;

        // Fewer members are absent than have signed. So it is cheaper to subtract their keys from the sum of all keys.
        uint256[4] memory key = _sumOfKeys(size);
        uint256 absent;
        unchecked {
            for (uint256 first = 0; first < size; first += PAGE_SIZE) {
                address page = _pageOf(first);
                uint256 unsigned = _unsigned(proof, first, size);
                for (uint256 offset = KEYS_OFFSET; unsigned != 0; offset += KEY_SIZE) {
                    if (unsigned & 1 != 0) {
                        if (++absent > FAULTS) return false;
                        Bls.addFromCode(key, page, offset);
                    }
                    unsigned >>= 1;
                }
            }
        }
        return Bls.verify(key, claim, abi.decode(proof[bitmapSize:], (uint256[8])));
    }

    function _enroll(Member[] memory members, bytes32 next) private {
        // Only the last page may be short.
        require(members.length == PAGE_SIZE || (next == 0 && members.length < PAGE_SIZE), WrongPage());
        (uint256 first, bytes32 roster, uint256[4] memory sum) = (_size, _roster, _sumOfKeys(_size));
        uint256[4][] memory negated = new uint256[4][](members.length);
        for (uint256 i = 0; i < members.length; ++i) {
            _admit(members[i].account, first + i);
            uint256[4] memory key = members[i].key;
            require(Bls.verifyPossession(key, members[i].possession), UnprovenKey(first + i));
            bytes memory compressed = Bls.compress(key);
            require(!_enrolled[keccak256(compressed)], RepeatedKey(first + i));
            _enrolled[keccak256(compressed)] = true;
            roster = keccak256(abi.encodePacked(roster, members[i].account, compressed));
            sum = Bls.add(sum, key);
            negated[i] = Bls.negate(key);
        }
        uint256 size = first + members.length;
        if (next == 0) {
            _checkSize(size, FAULTS);
            _id = keccak256(abi.encodePacked("colonnade/committee/bls/v1", FAULTS, uint32(size), roster));
        }
        (_size, _roster, nextPage) = (size, roster, next);
        assert(address(new KeyPage(abi.encodePacked(sum, negated))) == _pageOf(first));
    }

    /// @dev The sum of the keys, when `size` members have been enrolled.
    function _sumOfKeys(uint256 size) private view returns (uint256[4] memory sum) {
        if (size != 0) Bls.addFromCode(sum, _pageOf(size - 1), SUM_OFFSET);
    }

    /// @dev Returns the KeyPage that has a member's key. CREATE derives an address from this contract's nonce, which
    /// counts the pages. Computing the address is cheaper than reading it from storage.
    function _pageOf(uint256 member) private view returns (address) {
        uint8 nonce = uint8(1 + member / PAGE_SIZE);
        return address(uint160(uint256(keccak256(abi.encodePacked(hex"d694", address(this), nonce)))));
    }

    /// @dev Bit i of the result says that member first + i exists, is on the page, and has not signed.
    function _unsigned(bytes calldata bitmap, uint256 first, uint256 size) private pure returns (uint256) {
        unchecked {
            uint256 count = size - first < PAGE_SIZE ? size - first : PAGE_SIZE;
            uint256 signed;
            for (uint256 i = 0; i < count; i += 8) {
                signed |= uint256(uint8(bitmap[(first + i) / 8])) << i;
            }
            return ~signed & ((1 << count) - 1);
        }
    }
}
