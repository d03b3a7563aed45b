//! Passwords, private keys and certificates that settings name. No mistake quotes their text.

use std::path::PathBuf;

use taktgate_control_plan::Secret;
use taktgate_typefiles::text;
use zeroize::Zeroizing;

use crate::error::{Mistake, Report};
use crate::key_file;
use crate::model::Setting;

/// The file that `setting` names, or `None` if it names none or that has been reported.
pub(crate) fn read(setting: &Setting<PathBuf>, report: &mut Report) -> Option<Secret> {
    let (bytes, is_public) = contents(setting, report)?;
    if is_public {
        let path = setting.value()?.display();
        report.warn(&format!(
            "other users can read {path}, which holds a secret: `chmod 600` it"
        ));
    }
    Some(Secret::new(bytes.to_vec()))
}

/// Likewise, for a file that anybody may see.
pub(crate) fn read_public(setting: &Setting<PathBuf>, report: &mut Report) -> Option<Vec<u8>> {
    contents(setting, report).map(|(bytes, _)| bytes.to_vec())
}

/// The one line of a file of text, without its line ending.
pub(crate) fn password(setting: &Setting<PathBuf>, report: &mut Report) -> Option<Secret> {
    let password = password_in(read(setting, report)?.expose());
    let path = setting.value()?.display();
    report.ok(password.ok_or_else(|| {
        let cause = format!("{path} does not hold one line of text");
        Mistake::new(cause, "put the password alone in it, in UTF-8").at(setting.origin())
    }))
}

/// The password that the bytes of a file hold, if they are one line of Unicode text.
pub fn password_in(file: &[u8]) -> Option<Secret> {
    let decoded = text::decode(file);
    let is_unicode = decoded.flaw.is_none() && !decoded.is_guessed;
    let text = Zeroizing::new(decoded.text);
    let line = text.trim_end_matches('\n');
    (is_unicode && !line.contains('\n')).then(|| Secret::new(line.into()))
}

fn contents(setting: &Setting<PathBuf>, report: &mut Report) -> Option<(Zeroizing<Vec<u8>>, bool)> {
    let path = setting.value()?;
    report.ok(key_file::contents(path).map_err(|error| {
        let cause = format!("cannot read {}: {error}", path.display());
        Mistake::new(cause, "the path is relative to this file").at(setting.origin())
    }))
}
