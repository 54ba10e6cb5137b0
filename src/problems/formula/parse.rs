//! The grammar. From loosest to tightest: `or`, `and`, `not`, comparisons, sums, products, R's `%%`,
//! signs, powers. So `-x^2` is −(x²), and `2^-x` and `a^b^c` read as in mathematics.

use std::ops::Range;

use super::Fault;
use super::token::{Accent, TARGET, Token, starts_line, tokens};

const MAX_LENGTH: usize = 1 << 18;
const MAX_DEPTH: usize = 100;
/// Each of MATLAB's powers in a row deepens the tree, so more than this need brackets.
const MOST_POWERS: usize = 4;

/// The operators that chain, from loosest to tightest.
pub const LEVELS: [&[&str]; 6] = [
    &["or", "||"],
    &["and", "&&"],
    &["<", "<=", ">", ">=", "==", "!="],
    &["+", "-"],
    &["*", "/", "%"],
    &["%%"],
];
pub const COMPARISONS: usize = 2;
const SUPERSCRIPTS: [(&str, f64); 3] = [("²", 2.0), ("³", 3.0), ("⁴", 4.0)];
/// The ends of the names of Stan's functions that take a bar after their first argument.
const BARRED: [&str; 5] = ["_lpdf", "_lpmf", "_lcdf", "_lccdf", "_cdf"];

pub struct Expression {
    pub kind: Kind,
    pub span: Range<usize>,
}

pub enum Kind {
    Number(f64),
    Name(String),
    /// `name[index]`
    Element(String, Box<Expression>),
    /// Also `-`, `not`, `!` and `if`, under those names.
    Call(String, Vec<Expression>),
    /// Operators of one level. A long sum is one node, so the tree stays shallow.
    Chain(Box<Expression>, Vec<(&'static str, Expression)>),
    /// `name = …;` for each, and then the value.
    Definitions(Vec<(String, Expression)>, Box<Expression>),
    /// `name = …`, as an argument.
    Named(String, Box<Expression>),
}

impl Expression {
    /// Meets each of its parts, and then itself.
    pub fn visit(&self, meet: &mut dyn FnMut(&Self)) {
        match &self.kind {
            Kind::Number(_) | Kind::Name(_) => {}
            Kind::Element(_, part) | Kind::Named(_, part) => part.visit(meet),
            Kind::Call(_, arguments) => arguments.iter().for_each(|part| part.visit(meet)),
            Kind::Chain(first, rest) => {
                first.visit(meet);
                rest.iter().for_each(|(_, part)| part.visit(meet));
            }
            Kind::Definitions(parts, value) => {
                parts.iter().for_each(|(_, part)| part.visit(meet));
                value.visit(meet);
            }
        }
        meet(self);
    }

    /// Whether it, or any part of it, passes `test`. None is tried after the first that does.
    pub fn holds(&self, test: &mut dyn FnMut(&Kind) -> bool) -> bool {
        let mut holds = false;
        self.visit(&mut |part| holds = holds || test(&part.kind));
        holds
    }

    /// Whether it is a chain with no brackets round it.
    pub fn is_bare_chain(&self) -> bool {
        matches!(&self.kind, Kind::Chain(first, _) if first.span.start == self.span.start)
    }
}

struct Parser<'a> {
    text: &'a str,
    tokens: Vec<(Token, Range<usize>)>,
    accent: Accent,
    next: usize,
    depth: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Top,
    Brackets,
    Argument,
}

type Parsed = Result<Expression, Fault>;

pub fn parse(text: &str) -> Parsed {
    if text.len() > MAX_LENGTH {
        return Err(Fault::new(
            0..0,
            format!("it is longer than the limit of {} KiB", MAX_LENGTH >> 10),
        ));
    }
    let tokens = tokens(text)?;
    let mut parser = Parser { text, accent: Accent::of(&tokens, text), tokens, next: 0, depth: 0 };
    let formula = parser.statements(Place::Top)?;
    parser.take(";");
    if parser.peek(0) == &Token::End { Ok(formula) } else { Err(parser.unexpected("an operator")) }
}

impl Parser<'_> {
    fn peek(&self, ahead: usize) -> &Token {
        &self.tokens[(self.next + ahead).min(self.tokens.len() - 1)].0
    }

    fn span(&self) -> Range<usize> {
        self.tokens[self.next].1.clone()
    }

    fn take(&mut self, sign: &str) -> bool {
        let is_next = matches!(self.peek(0), Token::Sign(next) if *next == sign);
        self.next += usize::from(is_next);
        is_next
    }

    /// An expression from `start` up to the last token taken.
    fn node(&self, start: usize, kind: Kind) -> Parsed {
        Ok(Expression { kind, span: start..self.tokens[self.next - 1].1.end })
    }

    fn unexpected(&self, wanted: &str) -> Fault {
        let found = &self.text[self.span()];
        let follows_value = wanted != "a value";
        Fault::new(
            self.span(),
            match self.peek(0) {
                Token::End if self.next == 0 => "it is empty".to_owned(),
                Token::End => format!("{wanted} should follow `{found}`"),
                Token::Name(_) if self.peek(1) == &Token::Sign("=") => {
                    format!("a `;` is missing before `{found}`")
                }
                Token::Number(_) | Token::Name(_) | Token::Sign("(") if follows_value => {
                    format!("an operator is missing before `{found}`: write * to multiply")
                }
                Token::Sign(",") => "this comma is out of place; decimals take a point".to_owned(),
                Token::Sign("|") => "`|` means nothing here: write abs(…), or `or`".to_owned(),
                Token::Sign("=") => "write == to compare".to_owned(),
                Token::Sign(")" | "]") if wanted == "an operator" => {
                    format!("this `{found}` closes nothing")
                }
                _ => format!("{wanted} should come before `{found}`"),
            },
        )
    }

    /// Takes `sign`, which closes or continues what began at `opening`.
    fn expect(&mut self, sign: &str, opening: &Range<usize>) -> Result<(), Fault> {
        match self.take(sign) {
            true => Ok(()),
            false if self.peek(0) == &Token::End => Err(Fault::new(
                opening.clone(),
                format!("this `{}` has no `{sign}`", &self.text[opening.clone()]),
            )),
            false => Err(self.unexpected(&format!("`{sign}`"))),
        }
    }

    /// Whether the token so far `ahead` is a name on a new line, after the end of a value.
    fn starts_statement(&self, ahead: usize) -> bool {
        matches!(self.peek(ahead), Token::Name(_))
            && starts_line(&self.tokens, self.next + ahead, self.text)
    }

    /// Whether the token `at` this index is a sign on a new line, after the end of a value.
    fn starts_signed_line(&self, at: usize) -> bool {
        matches!(self.tokens[at].0, Token::Sign("-" | "+"))
            && starts_line(&self.tokens, at, self.text)
    }

    /// In R and Python, a line's end ends an assignment, unless it lies within brackets. This one began at
    /// the token `first`, and has no `;`.
    fn refuse_signed_line(&self, first: usize, name: &str) -> Result<(), Fault> {
        let mut depth = 0;
        for at in first..self.next {
            match self.tokens[at].0 {
                Token::Sign("(" | "[") => depth += 1,
                Token::Sign(")" | "]") => depth -= 1,
                _ if depth == 0 && self.starts_signed_line(at) => {
                    let message = format!(
                        "this line may go on with the definition of `{name}`, or start anew as in R and Python. For one, move its sign to the line above. For the other, end that line with `;`"
                    );
                    return Err(Fault::new(self.tokens[at].1.clone(), message));
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Whether `name <-` comes next, and is R's assignment. It is a comparison unless another
    /// statement may follow.
    fn is_arrow(&self, place: Place) -> bool {
        let is_spelt = self
            .tokens
            .get(self.next + 1)
            .is_some_and(|own| self.text[own.1.start..].starts_with("<-"));
        let mut depth = 0;
        for ahead in (3..self.tokens.len() - self.next).take_while(|_| is_spelt) {
            match self.peek(ahead) {
                Token::Sign("(" | "[") => depth += 1,
                Token::Sign(")" | "]" | ",") if depth == 0 => break,
                Token::Sign(")" | "]") => depth -= 1,
                Token::Sign(";") if depth == 0 => return self.peek(ahead + 1) != &Token::End,
                _ if depth > 0 => {}
                _ if self.starts_statement(ahead) => return true,
                _ if place == Place::Top && self.starts_signed_line(self.next + ahead) => {
                    return true;
                }
                _ => {}
            }
        }
        false
    }

    /// Takes the start of a definition. It gives the name, and the operator of a `+=` or its like.
    fn defined_name(&mut self, place: Place) -> Option<(String, &'static str)> {
        let is_typed = matches!(
            (self.peek(0), self.peek(1), self.peek(2)),
            (Token::Name(kind), Token::Name(_), Token::Sign("=")) if ["real", "double"].contains(&kind.as_str())
        );
        self.next += usize::from(is_typed);
        let Token::Name(name) = self.peek(0).clone() else { return None };
        let (operator, length) = match *self.peek(1) {
            Token::Sign(sign @ ("=" | "+=" | "-=" | "*=")) => (sign.trim_end_matches('='), 2),
            Token::Sign("<") if self.is_arrow(place) => ("", 3),
            _ => return None,
        };
        self.next += length;
        Some((name, operator))
    }

    /// Any definitions, and then the value.
    fn statements(&mut self, place: Place) -> Parsed {
        let start = self.span().start;
        let mut definitions: Vec<(String, Expression)> = Vec::new();
        let mut has_target = false;
        let mut opening = self.span();
        while let Some((name, operator)) = self.defined_name(place) {
            let first = self.next;
            let mut value = self.chain(0)?;
            let is_alone =
                place == Place::Argument && definitions.is_empty() && operator.is_empty();
            if is_alone && matches!(self.peek(0), Token::Sign("," | ")")) {
                return self.node(start, Kind::Named(name, Box::new(value)));
            }
            if !operator.is_empty() {
                let is_first = name == TARGET
                    && !std::mem::replace(&mut has_target, true)
                    && definitions.iter().all(|(own, _)| own != TARGET);
                let kind = if is_first { Kind::Number(0.0) } else { Kind::Name(name.clone()) };
                let before = Box::new(Expression { kind, span: opening.clone() });
                value = self.node(opening.start, Kind::Chain(before, vec![(operator, value)]))?;
            }
            if self.peek(0) != &Token::Sign(";") && !self.accent.is_stan {
                self.refuse_signed_line(first, &name)?;
            }
            let has_ended = self.take(";") || self.starts_statement(0);
            match self.peek(0) {
                Token::End if has_target => {}
                Token::End => {
                    let message = format!(
                        "nothing follows this definition of `{name}`. End each definition with `;`, and then give the value"
                    );
                    return Err(Fault::new(opening, message));
                }
                _ if !has_ended => return Err(self.unexpected("`;`")),
                _ => {}
            }
            definitions.push((name, value));
            opening = self.span();
        }
        let value = match self.peek(0) {
            Token::End if has_target => self.node(start, Kind::Name(TARGET.to_owned()))?,
            Token::Name(name) if name == "return" && place == Place::Top => self.returned()?,
            _ => self.chain(0)?,
        };
        if definitions.is_empty() {
            Ok(value)
        } else {
            self.node(start, Kind::Definitions(definitions, Box::new(value)))
        }
    }

    /// `return …`. Before a sign, `return` may also be a column or a coordinate, which only
    /// lowering knows: to it, `return()` is that value, or else 0.
    fn returned(&mut self) -> Parsed {
        let is_signed = matches!(self.peek(1), Token::Sign("-" | "+"));
        let is_keyword =
            matches!(self.peek(1), Token::Name(_) | Token::Number(_) | Token::Sign("(" | "if"));
        self.next += usize::from(is_keyword);
        let mut value = self.chain(0)?;
        if let Kind::Chain(first, rest) = &mut value.kind
            && is_signed
            && matches!(first.kind, Kind::Name(_))
            // (−a) % b is not −(a % b).
            && !matches!(&rest[0].1.kind, Kind::Chain(_, factors) if factors.iter().any(|own| own.0.starts_with('%')))
        {
            first.kind = Kind::Call("return".to_owned(), Vec::new());
        }
        Ok(value)
    }

    fn chain(&mut self, level: usize) -> Parsed {
        let start = self.span().start;
        let Some(signs) = LEVELS.get(level) else { return self.deeper(Self::signed) };
        if let Some(sign) =
            ["not", "!"].into_iter().find(|own| level == COMPARISONS && self.take(own))
        {
            let operand = self.deeper(|parser| parser.chain(COMPARISONS))?;
            return self.node(start, Kind::Call(sign.to_owned(), vec![operand]));
        }
        let first = self.chain(level + 1)?;
        let mut rest = Vec::new();
        while let Some(&sign) = signs.iter().find(|sign| self.take(sign)) {
            rest.push((sign, self.chain(level + 1)?));
        }
        if rest.is_empty() {
            Ok(first)
        } else {
            self.node(start, Kind::Chain(Box::new(first), rest))
        }
    }

    fn deeper(&mut self, part: fn(&mut Self) -> Parsed) -> Parsed {
        if self.depth == MAX_DEPTH {
            return Err(Fault::new(
                self.span(),
                format!("it is nested more than {MAX_DEPTH} deep"),
            ));
        }
        self.depth += 1;
        let parsed = part(self);
        self.depth -= 1;
        parsed
    }

    fn signed(&mut self) -> Parsed {
        self.after_signs(Self::signed, Self::powers)
    }

    /// A sign and what `again` reads, or else what `plain` reads.
    fn after_signs(
        &mut self,
        again: fn(&mut Self) -> Parsed,
        plain: fn(&mut Self) -> Parsed,
    ) -> Parsed {
        let start = self.span().start;
        if self.take("-") {
            let operand = self.deeper(again)?;
            self.node(start, Kind::Call("-".to_owned(), vec![operand]))
        } else if self.take("+") {
            self.deeper(again)
        } else {
            plain(self)
        }
    }

    /// From the right, as in mathematics. MATLAB's go from the left.
    fn powers(&mut self) -> Parsed {
        let start = self.span().start;
        let mut base = self.superscripted()?;
        let (mut count, mut is_matlab, mut was_signed) = (0, false, false);
        while self.peek(0) == &Token::Sign("^") {
            is_matlab |= self.text[self.span()].starts_with('.') && !self.accent.is_stan;
            if count > 0 && (!is_matlab || was_signed || count == MOST_POWERS) {
                let message = "powers in a row go from the left in MATLAB, and from the right elsewhere: write (a^b)^c or a^(b^c)";
                return Err(Fault::new(self.span(), message));
            }
            self.next += 1;
            (count, was_signed) = (count + 1, matches!(self.peek(0), Token::Sign("-" | "+")));
            let exponent =
                self.deeper(if self.accent.is_dotted { Self::one_exponent } else { Self::signed })?;
            base = self.node(start, Kind::Call("pow".to_owned(), vec![base, exponent]))?;
        }
        Ok(base)
    }

    fn one_exponent(&mut self) -> Parsed {
        self.after_signs(Self::one_exponent, Self::superscripted)
    }

    fn superscripted(&mut self) -> Parsed {
        let start = self.span().start;
        let base = self.atom()?;
        let Some((_, power)) = SUPERSCRIPTS.into_iter().find(|(sign, _)| self.take(sign)) else {
            return Ok(base);
        };
        if self.peek(0) == &Token::Sign("^") {
            return Err(Fault::new(self.span(), "put brackets round the power before this one"));
        }
        let exponent = self.node(start, Kind::Number(power))?;
        self.node(start, Kind::Call("pow".to_owned(), vec![base, exponent]))
    }

    fn atom(&mut self) -> Parsed {
        let (token, opening) = self.tokens[self.next].clone();
        if !matches!(token, Token::Number(_) | Token::Name(_) | Token::Sign("(" | "[" | "if")) {
            return Err(self.unexpected("a value"));
        }
        self.next += 1;
        let bracket = self.span();
        let kind = match token {
            Token::Number(value) => Kind::Number(value),
            Token::Name(name) if self.take("(") => {
                let arguments =
                    self.arguments(&bracket, BARRED.iter().any(|end| name.ends_with(end)))?;
                Kind::Call(name, arguments)
            }
            Token::Name(name) if self.take("[") => {
                let index = self.chain(0)?;
                if self.peek(0) == &Token::Sign(",") {
                    let message = "an index is one number. For a function write round brackets, and check the order of its arguments";
                    return Err(Fault::new(self.span(), message));
                }
                self.expect("]", &bracket)?;
                Kind::Element(name, Box::new(index))
            }
            Token::Name(name) => Kind::Name(name),
            Token::Sign("if") => Kind::Call("if".to_owned(), self.branches(&opening)?),
            _ => {
                let inner = self.statements(Place::Brackets)?;
                self.expect(if token == Token::Sign("[") { "]" } else { ")" }, &opening)?;
                inner.kind
            }
        };
        self.node(opening.start, kind)
    }

    /// After an opening bracket. They may be wrapped in a list, as in `logsumexp([a, b])`.
    /// A distribution's first may be followed by a bar, as in Stan.
    fn arguments(
        &mut self,
        opening: &Range<usize>,
        is_distribution: bool,
    ) -> Result<Vec<Expression>, Fault> {
        if self.take(")") {
            return Ok(Vec::new());
        }
        let is_list = self.peek(0) == &Token::Sign("[") && self.holds_commas();
        self.next += usize::from(is_list);
        let mut arguments = vec![self.statements(Place::Argument)?];
        while self.take(",") || (is_distribution && arguments.len() == 1 && self.take("|")) {
            arguments.push(self.statements(Place::Argument)?);
        }
        if is_list {
            self.expect("]", opening)?;
        }
        self.expect(")", opening).map(|()| arguments)
    }

    /// Whether the bracket that comes next holds a comma of its own.
    fn holds_commas(&self) -> bool {
        let mut depth = 0;
        for (token, _) in &self.tokens[self.next..] {
            match token {
                Token::Sign("(" | "[") => depth += 1,
                Token::Sign(")" | "]") => depth -= 1,
                Token::Sign(",") if depth == 1 => return true,
                _ => {}
            }
            if depth <= 0 {
                break;
            }
        }
        false
    }

    /// `if(test, a, b)`, or `if test then a else b`.
    fn branches(&mut self, opening: &Range<usize>) -> Result<Vec<Expression>, Fault> {
        let bracket = self.span();
        if self.holds_commas() && self.take("(") {
            return self.arguments(&bracket, false);
        }
        let test = self.chain(0)?;
        self.expect("then", opening)?;
        let taken = self.chain(0)?;
        self.expect("else", opening)?;
        Ok(vec![test, taken, self.chain(0)?])
    }
}
