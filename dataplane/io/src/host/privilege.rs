//! Putting a name to what made the kernel refuse.

use std::io;

/// The values are bit numbers, from `linux/capability.h`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Capability {
    NetAdmin = 12,
    NetRaw = 13,
    Bpf = 39,
}

const SYS_ADMIN: u64 = 1 << 21;

impl Capability {
    fn name(self) -> &'static str {
        match self {
            Self::NetAdmin => "CAP_NET_ADMIN",
            Self::NetRaw => "CAP_NET_RAW",
            Self::Bpf => "CAP_BPF",
        }
    }

    fn is_in(self, effective: u64) -> bool {
        effective >> self as u8 & 1 == 1 || (self == Self::Bpf && effective & SYS_ADMIN != 0)
    }
}

/// Says why `action`, which takes the `needed` capabilities, failed.
pub(crate) fn explain(action: &str, error: &io::Error, needed: &[Capability]) -> String {
    let status = std::fs::read_to_string("/proc/thread-self/status").unwrap_or_default();
    explain_by(&status, action, error, needed)
}

fn explain_by(status: &str, action: &str, error: &io::Error, needed: &[Capability]) -> String {
    let field = |name| {
        status
            .lines()
            .find_map(|line| line.strip_prefix(name))
            .map(str::trim)
    };
    let effective = field("CapEff:")
        .and_then(|hex| u64::from_str_radix(hex, 16).ok())
        .unwrap_or(0);
    let filtered = field("Seccomp:").is_some_and(|mode| mode != "0");
    let missing: Vec<_> = needed
        .iter()
        .filter(|need| !need.is_in(effective))
        .map(|need| need.name())
        .collect();
    match error.raw_os_error() {
        Some(libc::EPERM) if !missing.is_empty() => {
            format!("this process lacks {}", missing.join(", "))
        }
        Some(libc::EPERM | libc::ENOSYS) if filtered => {
            format!("{action} was refused, most likely by this process's seccomp filter")
        }
        Some(libc::EPERM) => format!(
            "{action} was refused: a security module forbids it, or the capabilities hold only in a user namespace"
        ),
        Some(libc::ENOSYS) => format!("{action} failed: the kernel was built without it"),
        _ => format!("{action} failed: {error}"),
    }
}

/// `RLIMIT_MEMLOCK`, in bytes.
pub(crate) fn memlock_limit() -> libc::rlim_t {
    let mut limit = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: the kernel writes one `rlimit`.
    unsafe { libc::getrlimit(libc::RLIMIT_MEMLOCK, &raw mut limit) };
    limit.rlim_cur
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(status: &str) -> String {
        let needed = [Capability::NetRaw, Capability::NetAdmin, Capability::Bpf];
        explain_by(
            status,
            "it",
            &io::Error::from_raw_os_error(libc::EPERM),
            &needed,
        )
    }

    #[test]
    fn names_only_the_missing_capabilities() {
        assert_eq!(
            refusal("CapEff:\t0000000000002000\n"),
            "this process lacks CAP_NET_ADMIN, CAP_BPF"
        );
    }

    #[test]
    fn suspects_seccomp_when_no_capability_is_missing() {
        assert!(refusal("CapEff:\t0000000000203000\nSeccomp:\t2\n").contains("seccomp"));
    }
}
