//! What the model is built from: values and tables that remember where they came from.

use std::collections::BTreeMap;
use std::ops::Deref;

use crate::error::{Mistake, Report};
use crate::source::Origin;

/// A value and its origin.
#[derive(Debug, Clone)]
pub(crate) struct Located<T> {
    pub(crate) value: T,
    pub(crate) origin: Origin,
}

impl<T> Located<T> {
    pub(crate) fn map<U>(self, change: impl FnOnce(T) -> U) -> Located<U> {
        Located {
            value: change(self.value),
            origin: self.origin,
        }
    }
}

/// Equal values are equal wherever they were written.
impl<T: PartialEq> PartialEq for Located<T> {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

/// A value that any source may give, so long as no other gives a different one.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Setting<T>(Option<Located<T>>);

impl<T> Default for Setting<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> Setting<T> {
    pub(crate) fn new(value: T, origin: Origin) -> Self {
        Self(Some(Located { value, origin }))
    }

    /// Fails with the origin of the value that `new` contradicts.
    pub(crate) fn merge(&mut self, new: Located<T>) -> Result<(), Origin>
    where
        T: PartialEq,
    {
        match &self.0 {
            Some(old) if *old != new => return Err(old.origin),
            Some(_) => {}
            None => self.0 = Some(new),
        }
        Ok(())
    }

    /// Takes the value of `parent`, unless it has its own.
    pub(crate) fn inherit(&mut self, parent: &Self)
    where
        T: Clone,
    {
        self.0 = self.0.take().or_else(|| parent.0.clone());
    }

    pub(crate) fn located(&self) -> Option<&Located<T>> {
        self.0.as_ref()
    }

    pub(crate) fn value(&self) -> Option<&T> {
        self.located().map(|located| &located.value)
    }

    pub(crate) fn get(&self) -> Option<T>
    where
        T: Copy,
    {
        self.value().copied()
    }

    pub(crate) fn origin(&self) -> Option<Origin> {
        self.located().map(|located| located.origin)
    }
}

/// A table of settings.
#[derive(Debug)]
pub(crate) struct Entry<T> {
    /// What messages call it, such as `reader.axis`.
    pub(crate) title: String,
    /// Where it was first mentioned.
    pub(crate) origin: Origin,
    /// A part could not be read, and that has been reported. What seems to be missing may be that
    /// part, so nothing is concluded from its absence.
    pub(crate) incomplete: bool,
    pub(crate) settings: T,
}

/// Tables of one kind, by name.
pub(crate) type Entries<T> = BTreeMap<String, Entry<T>>;

impl<T: Default> Entry<T> {
    pub(crate) fn new(title: String, origin: Origin) -> Self {
        Self {
            title,
            origin,
            incomplete: false,
            settings: T::default(),
        }
    }
}

impl<T> Entry<T> {
    /// Passes on a required setting, and reports one that is missing with an example of it.
    pub(crate) fn require<V>(
        &self,
        setting: Option<V>,
        key: &str,
        example: &str,
        report: &mut Report,
    ) -> Option<V> {
        if setting.is_none() && !self.incomplete {
            let cause = format!("{} has no `{key}`", self.title);
            let help = format!("add it, as in `{key} = {example}`");
            report.add(Mistake::new(cause, help).at(self.origin));
        }
        setting
    }

    /// For `?`: stops work on a table whose settings cannot all be known.
    pub(crate) fn complete(&self) -> Option<()> {
        (!self.incomplete).then_some(())
    }
}

impl<T: PartialEq> PartialEq for Entry<T> {
    fn eq(&self, other: &Self) -> bool {
        self.settings == other.settings
    }
}

impl<T> Deref for Entry<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.settings
    }
}

/// Finds a setting by the names of its tables and its key.
pub(crate) trait Locate {
    /// The origin of the setting, or else of the innermost table on the way to it.
    fn locate(&self, path: &[String]) -> Option<Origin>;
}

impl<T> Locate for Setting<T> {
    fn locate(&self, _: &[String]) -> Option<Origin> {
        self.origin()
    }
}

impl<T: Locate> Locate for Entry<T> {
    fn locate(&self, path: &[String]) -> Option<Origin> {
        self.settings.locate(path).or(Some(self.origin))
    }
}

impl<T: Locate> Locate for Option<Entry<T>> {
    fn locate(&self, path: &[String]) -> Option<Origin> {
        self.as_ref()?.locate(path)
    }
}

impl<T: Locate> Locate for Entries<T> {
    fn locate(&self, path: &[String]) -> Option<Origin> {
        let (name, rest) = path.split_first()?;
        self.get(name)?.locate(rest)
    }
}

/// Declares tables whose members can be [located](Locate) by their names.
macro_rules! tables {
    ($($(#[$meta:meta])* $table:ident { $($key:ident: $ty:ty,)* })*) => {$(
        $(#[$meta])*
        #[derive(Debug, Default, PartialEq)]
        pub(crate) struct $table {
            $(pub(crate) $key: $ty,)*
        }

        impl Locate for $table {
            fn locate(&self, path: &[String]) -> Option<Origin> {
                let (key, rest) = path.split_first()?;
                match key.as_str() {
                    $(stringify!($key) => self.$key.locate(rest),)*
                    _ => None,
                }
            }
        }
    )*};
}
pub(super) use tables;
