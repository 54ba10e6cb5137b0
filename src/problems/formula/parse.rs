//! The grammar. From loosest to tightest: `or`, `and`, `not`, comparisons, sums, products, signs,
//! powers. So `-x^2` is −(x²), and `2^-x` and `a^b^c` read as in mathematics.

use std::ops::Range;

use super::Fault;
use super::token::{Token, tokens};

const MAX_LENGTH: usize = 1 << 18;
const MAX_DEPTH: usize = 100;

/// The operators that chain, from loosest to tightest.
const LEVELS: [&[&str]; 5] =
    [&["or"], &["and"], &["<", "<=", ">", ">=", "==", "!="], &["+", "-"], &["*", "/", "%"]];
const COMPARISONS: usize = 2;
/// Stan's running sum, which starts at 0 and is the value if nothing follows.
const TARGET: &str = "target";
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
    /// Also `-`, `not`, `^` and `if`, under those names.
    Call(String, Vec<Expression>),
    /// Operators of one level. A long sum is one node, so the tree stays shallow.
    Chain(Box<Expression>, Vec<(&'static str, Expression)>),
    /// `name = …;` for each, and then the value.
    Definitions(Vec<(String, Expression)>, Box<Expression>),
    /// `name = …`, as an argument.
    Named(String, Box<Expression>),
}

impl Expression {
    /// Whether it, or any part of it, passes `test`.
    pub fn holds(&self, test: &mut dyn FnMut(&Kind) -> bool) -> bool {
        test(&self.kind)
            || match &self.kind {
                Kind::Number(_) | Kind::Name(_) => false,
                Kind::Element(_, index) | Kind::Named(_, index) => index.holds(test),
                Kind::Call(_, arguments) => arguments.iter().any(|part| part.holds(test)),
                Kind::Chain(first, rest) => {
                    first.holds(test) || rest.iter().any(|(_, part)| part.holds(test))
                }
                Kind::Definitions(parts, value) => {
                    parts.iter().any(|(_, part)| part.holds(test)) || value.holds(test)
                }
            }
    }
}

struct Parser<'a> {
    text: &'a str,
    tokens: Vec<(Token, Range<usize>)>,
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
    let mut parser = Parser { text, tokens: tokens(text)?, next: 0, depth: 0 };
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
        let Some([(before, from), (Token::Name(_), to)]) =
            self.tokens.get(self.next + ahead - 1..=self.next + ahead)
        else {
            return false;
        };
        matches!(
            before,
            Token::Name(_) | Token::Number(_) | Token::Sign(")" | "]" | "²" | "³" | "⁴")
        ) && self.text[from.end..to.start].contains('\n')
    }

    /// Whether `name <-` comes next, and is R's assignment. It is a comparison unless another
    /// statement follows.
    fn is_arrow(&self) -> bool {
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
                _ if depth == 0 && self.starts_statement(ahead) => return true,
                _ => {}
            }
        }
        false
    }

    /// Takes the start of a definition. It gives the name, and the operator of a `+=` or its like.
    fn defined_name(&mut self) -> Option<(String, &'static str)> {
        let is_typed = matches!(
            (self.peek(0), self.peek(1), self.peek(2)),
            (Token::Name(kind), Token::Name(_), Token::Sign("=")) if ["real", "double"].contains(&kind.as_str())
        );
        self.next += usize::from(is_typed);
        let Token::Name(name) = self.peek(0).clone() else { return None };
        let (operator, length) = match *self.peek(1) {
            Token::Sign(sign @ ("=" | "+=" | "-=" | "*=")) => (sign.trim_end_matches('='), 2),
            Token::Sign("<") if self.is_arrow() => ("", 3),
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
        while let Some((name, operator)) = self.defined_name() {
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
            && !matches!(&rest[0].1.kind, Kind::Chain(_, factors) if factors.iter().any(|own| own.0 == "%"))
        {
            first.kind = Kind::Call("return".to_owned(), Vec::new());
        }
        Ok(value)
    }

    fn chain(&mut self, level: usize) -> Parsed {
        let start = self.span().start;
        let Some(signs) = LEVELS.get(level) else { return self.deeper(Self::signed) };
        if level == COMPARISONS && self.take("not") {
            let operand = self.deeper(|parser| parser.chain(COMPARISONS))?;
            return self.node(start, Kind::Call("not".to_owned(), vec![operand]));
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
        let start = self.span().start;
        if let Some(sign) = ["-", "+"].into_iter().find(|sign| self.take(sign)) {
            let operand = self.deeper(Self::signed)?;
            return if sign == "+" {
                Ok(operand)
            } else {
                self.node(start, Kind::Call("-".to_owned(), vec![operand]))
            };
        }
        let base = self.atom()?;
        let exponent = match [("²", 2.0), ("³", 3.0), ("⁴", 4.0)]
            .into_iter()
            .find(|(sign, _)| self.take(sign))
        {
            Some((_, power)) => self.node(start, Kind::Number(power))?,
            None if self.take("^") => self.deeper(Self::signed)?,
            None => return Ok(base),
        };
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
