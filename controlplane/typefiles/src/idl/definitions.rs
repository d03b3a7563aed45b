//! The grammar of modules and of what is defined in them.

use super::Parser;
use crate::error::Result;
use crate::expression::{Expression, Setting};
use crate::syntax::{
    Annotation, Bitfield, Body, Case, Item, KeyList, Mark, Member, Name, Scope, Spec,
};

const CONSTRUCTED: [&str; 5] = ["struct", "union", "enum", "bitmask", "bitset"];
/// What starts a declaration that has no bearing on DDS types.
const IGNORED: &str = "exception import typeid typeprefix component home eventtype porttype \
    connector service";

impl Parser<'_> {
    pub(super) fn definition(&mut self, scope: &Scope) -> Result<()> {
        if !self.try_definition(scope)? {
            let error = self.cursor.unexpected("a definition");
            let known = CONSTRUCTED
                .into_iter()
                .chain(["module", "typedef", "const"]);
            return Err(error.suggest(self.cursor.peek().word().unwrap_or("\0\0"), known));
        }
        Ok(())
    }

    /// Returns false, having passed nothing, if no definition starts here.
    fn try_definition(&mut self, scope: &Scope) -> Result<bool> {
        let start = self.cursor.at;
        let annotations = self.annotations()?;
        while ["abstract", "local", "custom"]
            .iter()
            .any(|word| self.cursor.eat(word))
        {}
        let is_ignored = IGNORED.split(' ').any(|word| self.cursor.peek().is(word));
        if self.cursor.eat(";") {
        } else if self.cursor.eat("#") {
            self.key_list(scope)?;
        } else if is_ignored || self.cursor.eat("@") {
            self.cursor.skip_past(";")?;
        } else if self.cursor.eat("module") {
            let inner = scope.enter(&self.cursor.identifier()?, annotations)?;
            self.block(|parser| parser.definition(&inner))?;
            self.cursor.expect(";")?;
        } else if self.cursor.eat("typedef") {
            for alias in self.members(scope, &annotations)? {
                self.define(
                    scope,
                    &alias.name,
                    &alias.annotations,
                    Body::Alias(alias.spec),
                )?;
            }
        } else if self.cursor.eat("const") {
            let (spec, name) = (self.spec(scope)?, self.cursor.identifier()?);
            self.cursor.expect("=")?;
            let body = Body::Constant(spec, self.expression()?);
            self.cursor.expect(";")?;
            self.define(scope, &name, &[], body)?;
        } else if self.cursor.eat("interface") || self.cursor.eat("native") {
            self.interface(scope)?;
        } else if self.cursor.eat("valuetype") {
            self.value_type(scope, annotations)?;
        } else if CONSTRUCTED.iter().any(|word| self.cursor.peek().is(word)) {
            self.constructed(scope, &annotations)?;
            self.conclude()?;
        } else {
            self.cursor.at = start;
            return Ok(false);
        }
        Ok(true)
    }

    fn define(&mut self, scope: &Scope, name: &Name, own: &[Annotation], body: Body) -> Result<()> {
        self.loader.define(scope.define(name, own, body)?)
    }

    /// Takes the `;` of the last definition, with the annotations in the comments after it.
    fn conclude(&mut self) -> Result<()> {
        let mut notes = self.end()?;
        if let Some(last) = self.loader.definitions.last_mut() {
            last.annotations.append(&mut notes);
        }
        Ok(())
    }

    /// Calls `item` until the braces close.
    fn block(&mut self, mut item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let opening = self.cursor.peek().place.clone();
        self.cursor.expect("{")?;
        self.cursor.descend()?;
        while !self.cursor.eat("}") {
            if self.cursor.is_done() {
                return Err(opening.error("this `{` has no `}`"));
            }
            item(self)?;
        }
        self.cursor.ascend();
        Ok(())
    }

    /// Whether a type is defined here, within the declaration of a member or an alias.
    pub(super) fn starts_constructed(&self) -> bool {
        let after = self.cursor.ahead(2);
        CONSTRUCTED.iter().any(|word| self.cursor.peek().is(word))
            && ["{", ":", "switch"].iter().any(|text| after.is(text))
    }

    /// Gives the full name of the type.
    pub(super) fn constructed(&mut self, scope: &Scope, own: &[Annotation]) -> Result<Name> {
        let keyword = self.cursor.next();
        let name = self.cursor.identifier()?;
        self.define(scope, &name, &[], Body::Forward)?;
        let inner = scope.enter(&name, Vec::new())?;
        self.cursor.descend()?;
        let body = if self.cursor.peek().is(";") {
            Body::Forward
        } else if keyword.is("struct") {
            let (base, mut members) = (self.base()?, Vec::new());
            self.block(|parser| parser.members(&inner, &[]).map(|new| members.extend(new)))?;
            Body::Struct(base, members)
        } else if keyword.is("union") {
            self.union(&inner)?
        } else if keyword.is("bitset") {
            let (base, mut fields) = (self.base()?, Vec::new());
            self.block(|parser| parser.bitfields(&inner, &mut fields))?;
            Body::Bitset(base, fields)
        } else {
            let mut items = Vec::new();
            self.block(|parser| parser.item().map(|item| items.push(item)))?;
            match keyword.is("enum") {
                true => Body::Enum(items),
                false => Body::Bitmask(items),
            }
        };
        self.cursor.ascend();
        self.define(scope, &name, own, body)?;
        name.within(&scope.name)
    }

    fn base(&mut self) -> Result<Option<Name>> {
        let has_base = self.cursor.eat(":");
        has_base.then(|| self.cursor.scoped_name()).transpose()
    }

    fn union(&mut self, scope: &Scope) -> Result<Body> {
        self.cursor.expect("switch")?;
        self.cursor.expect("(")?;
        let discriminator = self.element(scope)?;
        self.cursor.expect(")")?;
        let mut cases = Vec::new();
        self.block(|parser| parser.case(scope).map(|case| cases.push(case)))?;
        Ok(Body::Union(discriminator, cases))
    }

    fn case(&mut self, scope: &Scope) -> Result<Case> {
        let annotations = self.annotations()?;
        let mut labels = Vec::new();
        loop {
            if self.cursor.eat("case") {
                labels.push(Some(self.expression()?));
            } else if self.cursor.eat("default") {
                labels.push(None);
            } else if labels.is_empty() {
                return Err(self.cursor.unexpected("`case` or `default`"));
            } else {
                break;
            }
            self.cursor.expect(":")?;
        }
        let members = self.members(scope, &annotations)?;
        match <[Member; 1]>::try_from(members) {
            Ok([member]) => Ok(Case { labels, member }),
            Err(_) => Err(self.cursor.previous().place.error("a case has one member")),
        }
    }

    fn item(&mut self) -> Result<Item> {
        let mut annotations = self.annotations()?;
        let name = self.cursor.identifier()?;
        // Not IDL, but several compilers take it.
        if self.cursor.eat("=") {
            annotations.push(Annotation {
                value: Some(self.expression()?),
                ..Annotation::bare(Mark::Value, &name.place)
            });
        }
        annotations.append(&mut self.notes());
        if !self.cursor.peek().is("}") {
            self.cursor.expect(",")?;
            annotations.append(&mut self.notes());
        }
        Ok(Item { name, annotations })
    }

    fn bitfields(&mut self, scope: &Scope, fields: &mut Vec<Bitfield>) -> Result<()> {
        self.annotations()?;
        self.cursor.expect("bitfield")?;
        self.cursor.expect("<")?;
        let bits = Expression::parse(&mut self.cursor, Setting::Template)?;
        let has_holder = self.cursor.eat(",");
        let holder: Option<Spec> = has_holder.then(|| self.spec(scope)).transpose()?;
        self.cursor.expect(">")?;
        loop {
            let is_named = !self.cursor.peek().is(";");
            fields.push(Bitfield {
                name: is_named.then(|| self.cursor.identifier()).transpose()?,
                bits: bits.clone(),
                position: None,
                holder: holder.clone(),
            });
            if fields.len() > 64 {
                return Err(bits.place.error("a bitset has at most 64 bits"));
            }
            self.cursor.eat(",");
            if self.cursor.eat(";") {
                return Ok(());
            }
        }
    }

    /// Keeps the types and constants in it, and passes its operations and attributes.
    fn interface(&mut self, scope: &Scope) -> Result<()> {
        let name = self.cursor.identifier()?;
        self.define(scope, &name, &[], Body::Foreign)?;
        self.exports(scope, &name)?;
        self.cursor.expect(";")
    }

    /// A structure of its state members, as RTI Connext has it.
    fn value_type(&mut self, scope: &Scope, annotations: Vec<Annotation>) -> Result<()> {
        let name = self.cursor.identifier()?;
        self.define(scope, &name, &[], Body::Forward)?;
        if self.cursor.eat(";") {
            return Ok(());
        }
        if !["{", ":", "supports"]
            .iter()
            .any(|it| self.cursor.peek().is(it))
        {
            self.define(scope, &name, &[], Body::Foreign)?;
            return self.cursor.skip_past(";");
        }
        self.cursor.at += usize::from(self.cursor.ahead(1).is("truncatable"));
        let has_base = self.cursor.eat(":") || self.cursor.eat("truncatable");
        let base = has_base.then(|| self.cursor.scoped_name()).transpose()?;
        let members = self.exports(scope, &name)?;
        self.define(scope, &name, &annotations, Body::Struct(base, members))?;
        self.conclude()
    }

    /// The rest of an interface or a value type. Gives the state members.
    fn exports(&mut self, scope: &Scope, name: &Name) -> Result<Vec<Member>> {
        while [":", ",", "supports"].iter().any(|it| self.cursor.eat(it)) {
            self.cursor.scoped_name()?;
        }
        let mut members = Vec::new();
        if self.cursor.peek().is(";") {
            return Ok(members);
        }
        let inner = scope.enter(name, Vec::new())?;
        self.block(|parser| {
            if parser.try_definition(&inner)? {
                return Ok(());
            }
            let annotations = parser.annotations()?;
            if !parser.cursor.eat("public") && !parser.cursor.eat("private") {
                return parser.cursor.skip_past(";");
            }
            (parser.members(&inner, &annotations)).map(|new| members.extend(new))
        })?;
        Ok(members)
    }

    fn key_list(&mut self, scope: &Scope) -> Result<()> {
        let structure = self.cursor.scoped_name()?;
        let mut paths = Vec::new();
        while !self.cursor.eat(";") {
            let mut path = vec![self.cursor.identifier()?];
            while self.cursor.eat(".") {
                path.push(self.cursor.identifier()?);
            }
            paths.push(path);
            self.cursor.eat(",");
        }
        self.loader.key_lists.push(KeyList {
            scope: scope.name.clone(),
            structure,
            paths,
        });
        Ok(())
    }
}
