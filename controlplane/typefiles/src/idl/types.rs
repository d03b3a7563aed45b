//! The grammar of annotations, of types where they are used, and of members.

use taktgate_xtypes::Primitive;

use super::{Kind, Parser};
use crate::error::Result;
use crate::expression::{Expression, Setting};
use crate::syntax::{Annotation, Element, Mark, Member, Name, Scope, Spec};

/// The names of one word that IDL reserves for types.
const BASIC: &str = "boolean octet char wchar short long float double string wstring \
    int8 uint8 int16 uint16 int32 uint32 int64 uint64";

impl Parser<'_> {
    pub(super) fn annotations(&mut self) -> Result<Vec<Annotation>> {
        let mut annotations = Vec::new();
        while self.cursor.peek().is("@") && !self.cursor.ahead(1).is("annotation") {
            self.cursor.at += 1;
            let name = self.annotation_name()?;
            let mark = Mark::named(&name.text);
            let has_parameters = self.cursor.eat("(") && !self.cursor.eat(")");
            let is_read = match mark {
                Some(mark) => mark != Mark::Topic,
                None => matches!(&*name.text, "range" | "verbatim"),
            };
            if has_parameters && is_read {
                self.parameters(&name, &mut annotations)?;
                continue;
            } else if has_parameters {
                self.cursor.skip_past(")")?;
            }
            annotations.extend(mark.map(|mark| Annotation::bare(mark, &name.place)));
        }
        Ok(annotations)
    }

    fn parameters(&mut self, name: &Name, annotations: &mut Vec<Annotation>) -> Result<()> {
        loop {
            let mut parameter = String::from("value");
            if self.cursor.ahead(1).is("=") {
                parameter = self.cursor.identifier()?.text;
                self.cursor.at += 1;
            }
            let value = self.expression()?;
            let Some(mark) = Mark::of_parameter(&name.text, &parameter) else {
                let cause = format!("`@{}` has no parameter `{parameter}`", name.text);
                return Err(value.place.error(cause));
            };
            annotations.push(Annotation {
                value: Some(value),
                ..Annotation::bare(mark, &name.place)
            });
            if !self.cursor.eat(",") {
                return self.cursor.expect(")");
            }
        }
    }

    /// A space ends it, as in `@key ::geo::Point p`.
    fn annotation_name(&mut self) -> Result<Name> {
        self.cursor.eat("::");
        let mut name = self.cursor.identifier()?;
        while self.cursor.peek().is("::")
            && self.cursor.peek().place.range.start == self.cursor.previous().place.range.end
        {
            self.cursor.at += 1;
            name.text = format!("::{}", self.cursor.identifier()?.text);
        }
        Ok(name)
    }

    /// The annotations in the comments right before the next token.
    pub(super) fn notes(&mut self) -> Vec<Annotation> {
        self.notes.remove(&self.cursor.at).unwrap_or_default()
    }

    /// Takes the `;` of a declaration, and gives the annotations in the comments around it.
    pub(super) fn end(&mut self) -> Result<Vec<Annotation>> {
        let before = self.notes();
        self.cursor.expect(";")?;
        Ok([before, self.notes()].concat())
    }

    pub(super) fn expression(&mut self) -> Result<Expression> {
        Expression::parse(&mut self.cursor, Setting::Plain)
    }

    pub(super) fn element(&mut self, scope: &Scope) -> Result<Element> {
        let mut annotations = self.annotations()?;
        let spec = self.spec(scope)?;
        annotations.append(&mut self.notes());
        Ok(Element { spec, annotations })
    }

    pub(super) fn spec(&mut self, scope: &Scope) -> Result<Spec> {
        if self.cursor.ahead(1).is("<") {
            self.cursor.descend()?;
            let spec = self.template(scope)?;
            self.cursor.ascend();
            return Ok(spec);
        }
        if let Some(primitive) = self.compound() {
            return Ok(Spec::Primitive(primitive));
        }
        // In another letter case it may be a user's type, as `String` is in ROS 2.
        let word = self.cursor.peek().word();
        let keyword = word.filter(|word| BASIC.split(' ').any(|basic| basic == *word));
        if let Some(spec) = keyword.and_then(Spec::basic) {
            self.cursor.at += 1;
            return Ok(spec);
        }
        if self.starts_constructed() {
            let mut name = self.constructed(scope, &[])?;
            name.text.insert_str(0, "::");
            return Ok(Spec::Named(name));
        }
        match self.cursor.peek().kind {
            Kind::Word(_) | Kind::Symbol("::") => self.cursor.scoped_name().map(Spec::Named),
            _ => Err(self.cursor.unexpected("a type")),
        }
    }

    /// A primitive whose name has several words.
    fn compound(&mut self) -> Option<Primitive> {
        let names: [(&[&str], _); 5] = [
            (&["unsigned", "long", "long"], Primitive::UInt64),
            (&["unsigned", "long"], Primitive::UInt32),
            (&["unsigned", "short"], Primitive::UInt16),
            (&["long", "long"], Primitive::Int64),
            (&["long", "double"], Primitive::Float128),
        ];
        let (words, primitive) = names.into_iter().find(|(words, _)| {
            (words.iter().enumerate()).all(|(at, word)| self.cursor.ahead(at).is(word))
        })?;
        self.cursor.at += words.len();
        Some(primitive)
    }

    fn template(&mut self, scope: &Scope) -> Result<Spec> {
        let name = self.cursor.identifier()?;
        self.cursor.at += 1;
        let spec = match &*name.text.to_ascii_lowercase() {
            kind @ ("string" | "wstring") => Spec::String {
                wide: kind == "wstring",
                bound: Some(Expression::parse(&mut self.cursor, Setting::Template)?),
            },
            "sequence" => Spec::Sequence(self.element(scope)?.into(), self.bound()?),
            "map" => {
                let key = self.element(scope)?;
                self.cursor.expect(",")?;
                Spec::Map([key, self.element(scope)?].into(), self.bound()?)
            }
            "fixed" => {
                self.cursor.skip_past(">")?;
                return Ok(Spec::Named(name));
            }
            _ => {
                let error = name.place.error("this type takes no parameters");
                let known = ["string", "wstring", "sequence", "map"];
                return Err(error.suggest(&name.text, known.into_iter()));
            }
        };
        self.cursor.expect(">")?;
        Ok(spec)
    }

    fn bound(&mut self) -> Result<Option<Expression>> {
        let is_bounded = self.cursor.eat(",");
        (is_bounded.then(|| Expression::parse(&mut self.cursor, Setting::Template))).transpose()
    }

    /// A type and the names that are declared with it, up to and with the `;`.
    pub(super) fn members(&mut self, scope: &Scope, first: &[Annotation]) -> Result<Vec<Member>> {
        let start = self.cursor.at;
        let common = self.element(scope)?;
        let size = self.cursor.at - start + first.len();
        let mut members = Vec::new();
        loop {
            let mut annotations = [first, &common.annotations].concat();
            // How RTI Connext writes `@external`.
            if self.cursor.eat("*") {
                let place = &self.cursor.previous().place;
                annotations.push(Annotation::bare(Mark::External, place));
            }
            let name = self.cursor.identifier()?;
            self.loader.spend(size, &name.place)?;
            let spec = self.dimensions(common.spec.clone())?;
            members.push(Member {
                name,
                spec,
                annotations,
            });
            if !self.cursor.eat(",") {
                break;
            }
        }
        let notes = self.end()?;
        for member in &mut members {
            self.loader.spend(notes.len(), &member.name.place)?;
            member.annotations.extend_from_slice(&notes);
        }
        Ok(members)
    }

    fn dimensions(&mut self, spec: Spec) -> Result<Spec> {
        let annotations = self.annotations()?;
        let mut dimensions = Vec::new();
        while self.cursor.eat("[") {
            dimensions.push(self.expression()?);
            self.cursor.expect("]")?;
        }
        match annotations.first() {
            _ if !dimensions.is_empty() => Ok(Spec::Array(
                Element { spec, annotations }.into(),
                dimensions,
            )),
            Some(stray) => Err(stray.place.error("an annotation goes before the type")),
            None => Ok(spec),
        }
    }
}
