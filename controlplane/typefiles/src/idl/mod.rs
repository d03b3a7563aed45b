//! Reads IDL 4 (XTypes 7.3.1).

mod cursor;
mod definitions;
mod lexer;
mod preprocessor;
mod types;

use std::collections::HashMap;

pub(crate) use self::cursor::Cursor;
pub(crate) use self::lexer::{Kind, Lexer, Token};
use crate::error::{Place, Result};
use crate::loader::Loader;
use crate::syntax::{Annotation, Scope};

struct Parser<'a> {
    cursor: Cursor,
    notes: HashMap<usize, Vec<Annotation>>,
    loader: &'a mut Loader,
}

pub(crate) fn read(loader: &mut Loader, start: &Place) -> Result<()> {
    let output = preprocessor::run(loader, start)?;
    let mut parser = Parser {
        cursor: Cursor::new(output.tokens, start),
        notes: output.notes,
        loader,
    };
    while !parser.cursor.is_done() {
        parser.definition(&Scope::default())?;
    }
    Ok(())
}
