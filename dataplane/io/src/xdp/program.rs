//! The XDP filter's instructions (RFC 9669), with no I/O.
//!
//! The program builds a frame's [`Key`](crate::wire::Key) or [`Key6`](crate::wire::Key6), and
//! redirects the frame to its queue's socket if the key is in a map. Every other frame goes on to
//! the kernel untouched.

use std::os::fd::RawFd;

use zerocopy::{Immutable, IntoBytes};

use super::MAX_FRAME;
use crate::wire::{
    ETHERTYPE_IPV4, ETHERTYPE_IPV6, ETHERTYPE_UADP, ETHERTYPE_VLAN, FRAGMENT_MASK, IPV4_PLAIN,
    PROTOCOL_UDP, VID_MASK,
};

mod mirror;
#[cfg(test)]
mod tests;

pub(super) use mirror::mirror;

#[derive(Clone, Copy, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Instruction {
    opcode: u8,
    registers: u8,
    offset: i16,
    immediate: i32,
}

const LOAD_WIDE: u8 = 0x18;
const LOAD: u8 = 0x61;
const STORE: u8 = 0x63;
const WORD: u8 = 0x00;
const HALF: u8 = 0x08;
const BYTE: u8 = 0x10;
const ADD: u8 = 0x07;
const AND: u8 = 0x57;
const MOVE: u8 = 0xb7;
const ALWAYS: u8 = 0x05;
const EQUAL: u8 = 0x15;
const ABOVE: u8 = 0x25;
const ANY_OF: u8 = 0x45;
const UNEQUAL: u8 = 0x55;
const AT_MOST: u8 = 0xb5;
const CALL: u8 = 0x85;
const EXIT: u8 = 0x95;
/// Makes an operation take a register in place of its immediate.
const FROM_REGISTER: u8 = 0x08;
/// Marks a wide immediate as a map's descriptor.
const MAP_FD: u8 = 1;

const MAP_LOOKUP_ELEM: i32 = 1;
const REDIRECT_MAP: i32 = 51;
const XDP_GET_BUFF_LEN: i32 = 188;
const XDP_PASS: i32 = 2;

/// Members of `struct xdp_md`.
const DATA: i16 = 0;
const DATA_END: i16 = 4;
const RX_QUEUE_INDEX: i16 = 16;

const RESULT: u8 = 0;
const ARGUMENT: [u8; 3] = [1, 2, 3];
const SCRATCH: u8 = 4;
const END: u8 = 5;
const CONTEXT: u8 = 6;
const FRAME: u8 = 7;
/// The frame's start, moved on by the length of any tag.
const UNTAGGED: u8 = 8;
/// The key's last two bytes.
const VID: u8 = 9;
const STACK: u8 = 10;
const KEY: i16 = -8;
const KEY6: i16 = -24;

#[derive(Clone, Copy, PartialEq)]
enum Label {
    Typed,
    Ethernet,
    LookUp,
    Ipv6,
    Copy,
    Pass,
}

/// `fragments` is for interfaces whose frames may span buffers, where `data_end` ends only the first.
pub(super) fn filter(
    flows: RawFd,
    flows6: RawFd,
    sockets: RawFd,
    fragments: bool,
) -> Vec<Instruction> {
    let mut code = Assembler::default();
    code.copy(CONTEXT, ARGUMENT[0]);
    pass_if_too_long(&mut code, fragments);
    read_ethertype(&mut code);
    code.jump(EQUAL, SCRATCH, wire(ETHERTYPE_UADP), Label::Ethernet);
    udp_key(&mut code);
    code.jump(ALWAYS, 0, 0, Label::LookUp);
    code.label(Label::Ethernet);
    code.key(FRAME, 0, 4);
    code.label(Label::LookUp);
    redirect_if_known(&mut code, flows, KEY, sockets);
    // A look-up of its own: the kernel inlines only a call that always names the same map.
    code.label(Label::Ipv6);
    udp6_key(&mut code);
    redirect_if_known(&mut code, flows6, KEY6, sockets);
    code.label(Label::Pass);
    code.compute(MOVE, RESULT, XDP_PASS);
    code.emit(EXIT, 0, 0, 0, 0);
    code.finish()
}

fn pass_if_too_long(code: &mut Assembler, fragments: bool) {
    let longest = i32::try_from(MAX_FRAME).expect("a chunk is small");
    if fragments {
        code.call(XDP_GET_BUFF_LEN);
        code.jump(ABOVE, RESULT, longest, Label::Pass);
    }
    code.load(WORD, FRAME, CONTEXT, DATA);
    code.load(WORD, END, CONTEXT, DATA_END);
    code.pass_if_end(AT_MOST, FRAME, longest + 1);
}

/// Leaves the EtherType in `SCRATCH`, and sets `UNTAGGED` and `VID`.
fn read_ethertype(code: &mut Assembler) {
    code.pass_if_end(ABOVE, FRAME, 18);
    code.copy(UNTAGGED, FRAME);
    code.compute(MOVE, VID, 0);
    code.load(HALF, SCRATCH, FRAME, 12);
    code.jump(UNEQUAL, SCRATCH, wire(ETHERTYPE_VLAN), Label::Typed);
    code.load(HALF, VID, FRAME, 14);
    code.compute(AND, VID, wire(VID_MASK));
    code.load(HALF, SCRATCH, FRAME, 16);
    code.compute(ADD, UNTAGGED, 4);
    code.label(Label::Typed);
}

fn udp_key(code: &mut Assembler) {
    code.jump(UNEQUAL, SCRATCH, wire(ETHERTYPE_IPV4), Label::Ipv6);
    code.jump(UNEQUAL, VID, 0, Label::Pass);
    code.pass_if_end(ABOVE, UNTAGGED, 42);
    code.load(BYTE, SCRATCH, UNTAGGED, 14);
    code.jump(UNEQUAL, SCRATCH, IPV4_PLAIN.into(), Label::Pass);
    code.load(BYTE, SCRATCH, UNTAGGED, 23);
    code.jump(UNEQUAL, SCRATCH, PROTOCOL_UDP.into(), Label::Pass);
    code.load(HALF, SCRATCH, UNTAGGED, 20);
    code.jump(ANY_OF, SCRATCH, wire(FRAGMENT_MASK), Label::Pass);
    code.compute(MOVE, VID, 0xffff);
    code.key(UNTAGGED, 30, 36);
}

/// A fragment has an extension header, so its next header is not UDP either.
fn udp6_key(code: &mut Assembler) {
    code.jump(UNEQUAL, SCRATCH, wire(ETHERTYPE_IPV6), Label::Pass);
    code.jump(UNEQUAL, VID, 0, Label::Pass);
    code.pass_if_end(ABOVE, UNTAGGED, 62);
    code.load(BYTE, SCRATCH, UNTAGGED, 20);
    code.jump(UNEQUAL, SCRATCH, PROTOCOL_UDP.into(), Label::Pass);
    for word in [0, 4, 8, 12] {
        code.load(WORD, SCRATCH, UNTAGGED, 38 + word);
        code.emit(STORE | WORD, STACK, SCRATCH, KEY6 + word, 0);
    }
    code.load(HALF, SCRATCH, UNTAGGED, 56);
    code.emit(STORE | HALF, STACK, SCRATCH, KEY6 + 16, 0);
}

fn redirect_if_known(code: &mut Assembler, flows: RawFd, key: i16, sockets: RawFd) {
    code.map(ARGUMENT[0], flows);
    code.copy(ARGUMENT[1], STACK);
    code.compute(ADD, ARGUMENT[1], key.into());
    code.call(MAP_LOOKUP_ELEM);
    code.jump(EQUAL, RESULT, 0, Label::Pass);
    code.map(ARGUMENT[0], sockets);
    code.load(WORD, ARGUMENT[1], CONTEXT, RX_QUEUE_INDEX);
    // The verdict for a queue that has no socket.
    code.compute(MOVE, ARGUMENT[2], XDP_PASS);
    code.call(REDIRECT_MAP);
    code.emit(EXIT, 0, 0, 0, 0);
}

/// What a half-word load gives for this value in network order.
fn wire(value: u16) -> i32 {
    value.to_be().into()
}

#[derive(Default)]
struct Assembler {
    code: Vec<Instruction>,
    /// Every jump is forward, so these are resolved when their label is placed.
    jumps: Vec<(usize, Label)>,
}

impl Assembler {
    fn emit(&mut self, opcode: u8, to: u8, from: u8, offset: i16, immediate: i32) {
        let registers = if cfg!(target_endian = "little") {
            from << 4 | to
        } else {
            to << 4 | from
        };
        self.code.push(Instruction {
            opcode,
            registers,
            offset,
            immediate,
        });
    }

    fn compute(&mut self, operation: u8, register: u8, immediate: i32) {
        self.emit(operation, register, 0, 0, immediate);
    }

    fn copy(&mut self, to: u8, from: u8) {
        self.emit(MOVE | FROM_REGISTER, to, from, 0, 0);
    }

    fn load(&mut self, size: u8, to: u8, base: u8, offset: i16) {
        self.emit(LOAD | size, to, base, offset, 0);
    }

    fn map(&mut self, to: u8, fd: RawFd) {
        self.emit(LOAD_WIDE, to, MAP_FD, 0, fd);
        self.emit(0, 0, 0, 0, 0);
    }

    fn call(&mut self, helper: i32) {
        self.emit(CALL, 0, 0, 0, helper);
    }

    fn jump(&mut self, condition: u8, register: u8, immediate: i32, target: Label) {
        self.jumps.push((self.code.len(), target));
        self.emit(condition, register, 0, 0, immediate);
    }

    /// Passes the frame if `base + len` stands to the frame's end as `condition` says.
    fn pass_if_end(&mut self, condition: u8, base: u8, len: i32) {
        self.copy(SCRATCH, base);
        self.compute(ADD, SCRATCH, len);
        self.jumps.push((self.code.len(), Label::Pass));
        self.emit(condition | FROM_REGISTER, SCRATCH, END, 0, 0);
    }

    /// Builds the key from four bytes of the frame, two more, and `VID`.
    fn key(&mut self, base: u8, four: i16, two: i16) {
        self.load(WORD, SCRATCH, base, four);
        self.emit(STORE | WORD, STACK, SCRATCH, KEY, 0);
        self.load(HALF, SCRATCH, base, two);
        self.emit(STORE | HALF, STACK, SCRATCH, KEY + 4, 0);
        self.emit(STORE | HALF, STACK, VID, KEY + 6, 0);
    }

    fn label(&mut self, label: Label) {
        let here = self.code.len();
        for (at, _) in self.jumps.extract_if(.., |(_, target)| *target == label) {
            self.code[at].offset = i16::try_from(here - at - 1).expect("the program is short");
        }
    }

    fn finish(self) -> Vec<Instruction> {
        assert!(self.jumps.is_empty(), "a jump has no label after it");
        self.code
    }
}
