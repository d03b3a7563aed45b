//! Runs the filter in an interpreter, which panics on any access outside the frame.

use super::*;
use crate::MacAddress;
use crate::wire::{AnyHeaders, Headers, Key, Key6, Link, Tag};

const GROUP: MacAddress = MacAddress([1, 0, 0x5e, 0, 0, 1]);
const XDP_REDIRECT: usize = 4;
/// The interpreter's memory is the context, then the stack, then the frame.
const FRAME_AT: usize = 64;

/// Whether `frame` is redirected, when the first of its buffers holds `linear` bytes.
fn run(frame: &[u8], linear: usize, fragments: bool) -> bool {
    let keys = [
        Key::udp("239.0.0.1:4840".parse().unwrap()),
        Key::ethernet(GROUP, 100),
    ];
    let key6 = Key6::new("ff12::1:2".parse().unwrap(), 4840);
    let mut memory = [&[0; FRAME_AT], &frame[..linear]].concat();
    for (at, value) in [(0, FRAME_AT), (4, memory.len())] {
        memory[at..at + 4].copy_from_slice(&u32::try_from(value).unwrap().to_ne_bytes());
    }
    let mut registers = [0_usize; 11];
    registers[usize::from(STACK)] = FRAME_AT;
    let code = filter(0, 1, 2, fragments);
    let mut next = 0;
    loop {
        let Instruction {
            opcode,
            registers: pair,
            offset,
            immediate,
        } = code[next];
        next += 1;
        let (low, high) = (usize::from(pair & 15), usize::from(pair >> 4));
        let (to, from) = if cfg!(target_endian = "little") {
            (low, high)
        } else {
            (high, low)
        };
        let constant = isize::try_from(immediate).unwrap().cast_unsigned();
        let (value, operand) = (
            registers[to],
            if opcode & FROM_REGISTER == 0 {
                constant
            } else {
                registers[from]
            },
        );
        let at = |base: usize| base.wrapping_add_signed(offset.into());
        let mut jump_if = |taken| {
            next += if taken {
                usize::try_from(offset).unwrap()
            } else {
                0
            }
        };
        match (
            opcode & !(HALF | BYTE),
            opcode & (HALF | BYTE),
            opcode & !FROM_REGISTER,
        ) {
            _ if opcode == LOAD_WIDE => (registers[to], next) = (constant, next + 1),
            (LOAD, size, _) => {
                let bytes = &memory[at(registers[from])..];
                registers[to] = match size {
                    WORD => u32::from_ne_bytes(*bytes.first_chunk().unwrap()) as usize,
                    HALF => u16::from_ne_bytes(*bytes.first_chunk().unwrap()).into(),
                    _ => bytes[0].into(),
                };
            }
            (STORE, WORD, _) => memory[at(value)..][..4]
                .copy_from_slice(&u32::try_from(registers[from]).unwrap().to_ne_bytes()),
            (STORE, HALF, _) => memory[at(value)..][..2]
                .copy_from_slice(&u16::try_from(registers[from]).unwrap().to_ne_bytes()),
            (.., ADD) => registers[to] = value.wrapping_add(operand),
            (.., AND) => registers[to] &= operand,
            (.., MOVE) => registers[to] = operand,
            (.., ALWAYS) => jump_if(true),
            (.., EQUAL) => jump_if(value == operand),
            (.., UNEQUAL) => jump_if(value != operand),
            (.., ABOVE) => jump_if(value > operand),
            (.., AT_MOST) => jump_if(value <= operand),
            (.., ANY_OF) => jump_if(value & operand != 0),
            (.., CALL) => {
                registers[0] = match immediate {
                    XDP_GET_BUFF_LEN => frame.len(),
                    MAP_LOOKUP_ELEM if registers[1] == 1 => {
                        (memory[registers[2]..][..18] == key6.0).into()
                    }
                    MAP_LOOKUP_ELEM => keys
                        .iter()
                        .any(|key| memory[registers[2]..][..8] == key.bytes())
                        .into(),
                    _ => XDP_REDIRECT,
                };
            }
            (.., EXIT) => return registers[0] == XDP_REDIRECT,
            _ => panic!("unknown opcode {opcode:#x}"),
        }
    }
}

fn redirects(frame: &[u8]) -> bool {
    run(frame, frame.len(), false)
}

fn link(vid: Option<u16>) -> Link {
    Link {
        source: MacAddress([2; 6]),
        destination: GROUP,
        tag: vid.map(|vid| Tag { pcp: 6, vid }),
    }
}

fn frame(headers: &Headers, len: usize) -> Vec<u8> {
    let mut frame = vec![0; 10_000];
    let len = headers.finish(&mut frame, len);
    frame[..len].to_vec()
}

fn udp(destination: &str, vid: Option<u16>, len: usize) -> Vec<u8> {
    let source = "10.0.0.2:1".parse().unwrap();
    frame(
        &Headers::udp(link(vid), source, destination.parse().unwrap(), 0),
        len,
    )
}

#[test]
fn takes_udp_by_address_and_port_outside_any_vlan() {
    assert!(redirects(&udp("239.0.0.1:4840", None, 9)));
    assert!(redirects(&udp("239.0.0.1:4840", Some(0), 9)));
    assert!(!redirects(&udp("239.0.0.1:4840", Some(100), 9)));
    assert!(!redirects(&udp("239.0.0.2:4840", None, 9)));
    assert!(!redirects(&udp("239.0.0.1:4841", None, 9)));
}

#[test]
fn takes_ethernet_by_address_and_vlan() {
    let ethernet = |link| redirects(&frame(&Headers::ethernet(link), 9));
    assert!(ethernet(link(Some(100))));
    assert!(!ethernet(link(Some(101))) && !ethernet(link(None)));
    assert!(!ethernet(Link {
        destination: MacAddress::BROADCAST,
        ..link(Some(100))
    }));
}

#[test]
fn passes_other_protocols_options_and_fragments() {
    for (at, byte) in [(13, 0x06), (14, 0x46), (20, 0x20), (21, 0x01), (23, 6)] {
        let mut frame = udp("239.0.0.1:4840", None, 9);
        frame[at] = byte;
        assert!(!redirects(&frame), "{at}");
    }
}

#[test]
fn passes_frames_too_short_for_their_headers_or_too_long_for_a_chunk() {
    let tagged = udp("239.0.0.1:4840", Some(0), 9);
    assert!((0..46).all(|len| !redirects(&tagged[..len])));
    assert!(redirects(&udp("239.0.0.1:4840", None, MAX_FRAME - 42)));
    assert!(!redirects(&udp("239.0.0.1:4840", None, MAX_FRAME - 41)));
    assert!(!run(&udp("239.0.0.1:4840", None, 8000), 256, true));
    assert!(run(&tagged, tagged.len(), true));
}

fn udp6(destination: &str, vid: Option<u16>) -> Vec<u8> {
    let source = "[fd00::2]:1".parse().unwrap();
    let headers = AnyHeaders::udp(link(vid), source, destination.parse().unwrap(), 46);
    headers.before(&[], &mut [0; _]).to_vec()
}

#[test]
fn takes_udp_over_ipv6_by_address_and_port_outside_any_vlan() {
    for vid in [None, Some(0)] {
        let frame = udp6("[ff12::1:2]:4840", vid);
        assert!(redirects(&frame));
        assert!((0..frame.len()).all(|len| !redirects(&frame[..len])));
    }
    assert!(!redirects(&udp6("[ff12::1:2]:4840", Some(100))));
    for at in (38..54).chain(56..58) {
        let mut frame = udp6("[ff12::1:2]:4840", None);
        frame[at] ^= 1;
        assert!(!redirects(&frame), "{at}");
    }
}

#[test]
fn passes_extension_headers_fragments_and_icmpv6() {
    for next_header in [0, 43, 44, 58, 60] {
        let mut frame = udp6("[ff12::1:2]:4840", None);
        frame[20] = next_header;
        assert!(!redirects(&frame), "{next_header}");
    }
}
