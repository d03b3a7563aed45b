//! What the built-in annotations say (XTypes 7.3.1.2.1).

use std::fmt::Display;
use std::ops::RangeInclusive;

use taktgate_xtypes::{
    ElementFlags, Extensibility, MemberAnnotations, TryConstruct, TypeAnnotations, Verbatim,
};

use super::Builder;
use super::names::Site;
use crate::error::Result;
use crate::expression::Expression;
use crate::syntax::{Annotation, Mark, Spec, folded, split};

const EXTENSIBILITY: [Mark; 4] = [
    Mark::Extensibility,
    Mark::Final,
    Mark::Appendable,
    Mark::Mutable,
];

pub(super) fn last<'a>(annotations: &'a [Annotation], marks: &[Mark]) -> Option<&'a Annotation> {
    annotations.iter().rfind(|it| marks.contains(&it.mark))
}

fn value(annotation: &Annotation) -> Result<&Expression> {
    let missing = || annotation.place.error("this annotation needs a value");
    annotation.value.as_ref().ok_or_else(missing)
}

/// One of a few words, in any format's spelling. The first is what no value means.
fn choice<T: Copy>(annotation: &Annotation, choices: &[(&str, T)]) -> Result<T> {
    let Some(value) = &annotation.value else {
        return Ok(choices[0].1);
    };
    let word = folded(split(value.word().unwrap_or_default()).1);
    let word = word.trim_end_matches("extensibility");
    let found = choices.iter().find(|(name, _)| folded(name) == word);
    found.map(|(_, choice)| *choice).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        let help = format!("use one of {}", names.join(", "));
        value.place.error("unknown value").help(help)
    })
}

pub(super) fn extensibility(annotations: &[Annotation]) -> Result<Option<Extensibility>> {
    let mut stated = None;
    for annotation in annotations {
        let extensibility = match annotation.mark {
            Mark::Final => Extensibility::Final,
            Mark::Appendable => Extensibility::Appendable,
            Mark::Mutable => Extensibility::Mutable,
            mark if !EXTENSIBILITY.contains(&mark) => continue,
            _ => {
                let choices = [
                    ("final", Extensibility::Final),
                    ("appendable", Extensibility::Appendable),
                    ("extensible", Extensibility::Appendable),
                    ("mutable", Extensibility::Mutable),
                ];
                value(annotation)?;
                choice(annotation, &choices)?
            }
        };
        if *stated.get_or_insert(extensibility) != extensibility {
            let cause = "the type has another extensibility already";
            return Err(annotation.place.error(cause));
        }
    }
    Ok(stated)
}

impl Builder<'_> {
    pub(super) fn flag(&mut self, all: &[Annotation], mark: Mark, site: Site<'_>) -> Result<bool> {
        match last(all, &[mark]).map(|annotation| &annotation.value) {
            Some(Some(value)) => self.truth(value, site),
            other => Ok(other.is_some()),
        }
    }

    pub(super) fn number<T: TryFrom<i128> + PartialOrd + Display>(
        &mut self,
        all: &[Annotation],
        mark: Mark,
        site: Site<'_>,
        range: RangeInclusive<T>,
    ) -> Result<Option<T>> {
        let found = last(all, &[mark]);
        (found.map(|annotation| self.integer(value(annotation)?, site, range))).transpose()
    }

    /// Empty if the annotation has no value.
    fn text(&mut self, all: &[Annotation], mark: Mark, site: Site<'_>) -> Result<Option<String>> {
        let text = last(all, &[mark]).map(|annotation| match &annotation.value {
            None => Ok(String::new()),
            Some(Expression { raw: Some(raw), .. }) if !raw.starts_with('"') => Ok(raw.to_string()),
            Some(value) => Ok(self.string(value, site)?.to_string()),
        });
        text.transpose()
    }

    pub(super) fn element_flags(
        &mut self,
        all: &[Annotation],
        site: Site<'_>,
    ) -> Result<ElementFlags> {
        let choices = [
            ("use_default", TryConstruct::UseDefault),
            ("discard", TryConstruct::Discard),
            ("trim", TryConstruct::Trim),
        ];
        let try_construct = last(all, &[Mark::TryConstruct]).map(|it| choice(it, &choices));
        Ok(ElementFlags {
            try_construct: try_construct.transpose()?.unwrap_or_default(),
            external: self.flag(all, Mark::External, site)?,
        })
    }

    pub(super) fn member_annotations(
        &mut self,
        all: &[Annotation],
        spec: &Spec,
        site: Site<'_>,
    ) -> Result<MemberAnnotations> {
        let flags = self.element_flags(all, site)?;
        let mut scalar = |mark| {
            let Some(annotation) = last(all, &[mark]) else {
                return Ok(None);
            };
            let text = self.value_text(value(annotation)?, spec, site)?;
            if text.is_none() && mark == Mark::Default {
                let place = &annotation.place;
                let warning =
                    || format!("{place}: the default of a collection or struct is ignored");
                self.loader.warn(warning);
            }
            Result::Ok(text)
        };
        Ok(MemberAnnotations {
            default: scalar(Mark::Default)?,
            min: scalar(Mark::Min)?,
            max: scalar(Mark::Max)?,
            must_understand: self.flag(all, Mark::MustUnderstand, site)?,
            external: flags.external,
            try_construct: flags.try_construct,
            unit: self.text(all, Mark::Unit, site)?,
            hash_id: self.text(all, Mark::HashId, site)?,
        })
    }

    /// Those of an enum, a bitmask or a bitset, which take nothing from their modules.
    pub(super) fn plain_annotations(
        &mut self,
        all: &[Annotation],
        site: Site<'_>,
    ) -> Result<TypeAnnotations> {
        let placement = last(all, &[Mark::VerbatimPlacement]).and_then(|it| it.value.as_ref());
        let placement = placement.and_then(|it| it.raw.as_deref().or(it.word()));
        let placement = split(placement.unwrap_or("before-declaration")).1;
        let language = self.text(all, Mark::VerbatimLanguage, site)?;
        let text = self.text(all, Mark::VerbatimText, site)?;
        Ok(TypeAnnotations {
            nested: self.flag(all, Mark::Nested, site)?,
            autoid_hash: false,
            verbatim: text.map(|text| Verbatim {
                placement: placement.to_ascii_lowercase().replace('_', "-"),
                language: language.unwrap_or_else(|| "*".into()),
                text,
            }),
        })
    }

    /// Those of a structure or a union.
    pub(super) fn type_annotations(
        &mut self,
        all: &[Annotation],
        site: Site<'_>,
    ) -> Result<TypeAnnotations> {
        let nested = match last(all, &[Mark::Nested, Mark::Topic, Mark::DefaultNested]) {
            Some(it) => self.flag(all, it.mark, site)? != (it.mark == Mark::Topic),
            None => false,
        };
        // The schema of Annex A has the third spelling.
        let choices = [("hash", true), ("sequential", false), ("sequencial", false)];
        let autoid = last(all, &[Mark::AutoId]).map(|it| choice(it, &choices));
        Ok(TypeAnnotations {
            nested,
            autoid_hash: autoid.transpose()?.unwrap_or(false),
            ..self.plain_annotations(all, site)?
        })
    }
}
