//! `taktgate hash-password`

use std::io::{self, BufRead, IsTerminal, Read, Write};

use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};
use taktgate_config::password_in;

use crate::exit::Failure;

/// The longest input, in bytes.
const MAX_INPUT: u64 = 4_096;

pub(crate) fn main() -> Result<(), Failure> {
    let unreadable = |error| Failure::Runtime(format!("cannot read the password: {error}"));
    let mut input = Vec::new();
    if io::stdin().is_terminal() {
        input = ask("Password: ").map_err(unreadable)?;
        if input != ask("Once more: ").map_err(unreadable)? {
            return Err(Failure::Runtime("the two passwords differ".into()));
        }
    } else {
        (io::stdin().take(MAX_INPUT).read_to_end(&mut input)).map_err(unreadable)?;
    }
    let password = password_in(&input).filter(|_| (input.len() as u64) < MAX_INPUT);
    let password = password
        .filter(|it| !it.expose().is_empty())
        .ok_or_else(|| {
            Failure::Runtime(format!(
                "a password is one line of text, of less than {MAX_INPUT} bytes"
            ))
        })?;
    let hash = taktgate_server::hash_password(password.expose()).map_err(Failure::Runtime)?;
    Ok(writeln!(io::stdout(), "{hash}")?)
}

/// A line from the terminal, which does not show it.
fn ask(prompt: &str) -> io::Result<Vec<u8>> {
    let (stdin, mut line) = (io::stdin(), Vec::new());
    let usual = tcgetattr(&stdin)?;
    let mut silent = usual.clone();
    silent.local_modes = (usual.local_modes - LocalModes::ECHO) | LocalModes::ECHONL;
    tcsetattr(&stdin, OptionalActions::Flush, &silent)?;
    let read = write!(io::stderr(), "{prompt}")
        .and_then(|()| stdin.lock().take(MAX_INPUT).read_until(b'\n', &mut line));
    tcsetattr(&stdin, OptionalActions::Now, &usual)?;
    read.map(|_| line)
}
