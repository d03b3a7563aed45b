//! The instructions of a [`Mirror`](crate::xdp::Mirror), which run where frames leave an interface.

use super::{
    ABOVE, ANY_OF, ARGUMENT, Assembler, BYTE, CONTEXT, END, EXIT, FRAME, HALF, Instruction, Label,
    MOVE, RESULT, SCRATCH, STORE, UNEQUAL, WORD,
};
use crate::MacAddress;
use crate::xdp::COPY_MARK;

/// Compares only the low 32 bits, so an immediate's sign does not matter.
const UNEQUAL_WORD: u8 = 0x56;
const CLONE_REDIRECT: i32 = 13;
const F_INGRESS: i32 = 1;
const TCX_NEXT: i32 = -1;

/// Members of `struct __sk_buff`.
const MARK: i16 = 8;
const IFINDEX: i16 = 40;
const DATA: i16 = 76;
const DATA_END: i16 = 80;

/// Copies frames that have `own_mark`, if they are for a group or for `station`.
pub(in crate::xdp) fn mirror(own_mark: u32, station: MacAddress) -> Vec<Instruction> {
    let set_mark = |code: &mut Assembler, mark: u32| {
        code.compute(MOVE, SCRATCH, mark.cast_signed());
        code.emit(STORE | WORD, CONTEXT, SCRATCH, MARK, 0);
    };
    let mut code = Assembler::default();
    code.copy(CONTEXT, ARGUMENT[0]);
    code.load(WORD, SCRATCH, CONTEXT, MARK);
    code.jump(UNEQUAL_WORD, SCRATCH, own_mark.cast_signed(), Label::Pass);

    code.load(WORD, FRAME, CONTEXT, DATA);
    code.load(WORD, END, CONTEXT, DATA_END);
    code.pass_if_end(ABOVE, FRAME, 6);
    code.load(BYTE, SCRATCH, FRAME, 0);
    code.jump(ANY_OF, SCRATCH, 1, Label::Copy);
    for (at, pair) in [0, 2, 4].into_iter().zip(station.0.as_chunks().0) {
        code.load(HALF, SCRATCH, FRAME, at);
        code.jump(
            UNEQUAL,
            SCRATCH,
            u16::from_ne_bytes(*pair).into(),
            Label::Pass,
        );
    }

    code.label(Label::Copy);
    set_mark(&mut code, COPY_MARK);
    code.copy(ARGUMENT[0], CONTEXT);
    code.load(WORD, ARGUMENT[1], CONTEXT, IFINDEX);
    code.compute(MOVE, ARGUMENT[2], F_INGRESS);
    code.call(CLONE_REDIRECT);
    set_mark(&mut code, own_mark);

    code.label(Label::Pass);
    code.compute(MOVE, RESULT, TCX_NEXT);
    code.emit(EXIT, 0, 0, 0, 0);
    code.finish()
}
