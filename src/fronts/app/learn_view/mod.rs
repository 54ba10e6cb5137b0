//! The Learn view: where the user is among the lessons, and the ways on and back.

mod contents;
mod control;
mod slide;
mod text;

use super::document::Document;
use super::typeset::Typesetter;
use crate::fronts::lesson::{Lesson, Part, Step};
use crate::runs::preset::Preset;

/// A lesson and a step.
pub type Place = (usize, usize);

/// What one press brings up within a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Page {
    Part(usize),
    /// A slide of its own, while presenting.
    Formula,
    /// After a lesson's last step.
    Recap,
}

/// The last part of whichever step it is.
pub const WHOLE: Page = Page::Part(usize::MAX);

#[derive(Default)]
pub struct LearnView {
    /// The user's own, which follow the built-in ones.
    own: Vec<Lesson>,
    place: Option<(Place, Page)>,
    /// The other step that the user has asked for, and its page.
    wish: Option<Place>,
    wished_page: Option<Page>,
    pub shows_notes: bool,
    typesetter: Typesetter,
    /// The preset last seen, and the option of the step's choice that it has.
    choice: Option<(Preset, Option<usize>)>,
}

impl LearnView {
    fn lessons(&self) -> impl Iterator<Item = &Lesson> {
        Lesson::built_in().iter().chain(&self.own)
    }

    fn at(&self, (lesson, step): Place) -> Option<(&Lesson, &Step)> {
        self.lessons().nth(lesson).and_then(|lesson| Some((lesson, lesson.steps.get(step)?)))
    }

    pub fn place(&self) -> Option<(Place, Page)> {
        self.place
    }

    pub fn step(&self) -> Option<&Step> {
        self.at(self.place?.0).map(|(_, step)| step)
    }

    /// The last part that has been revealed.
    pub fn part(&self) -> Option<&Part> {
        match self.place?.1 {
            Page::Part(index) => self.step()?.parts.get(index),
            _ => self.step()?.parts.last(),
        }
    }

    /// Lists a lesson, in place of one of the user's with its title, and goes to one of its steps.
    pub fn add(&mut self, lesson: Lesson, step: usize, page: Page) {
        let known = self.lessons().position(|other| *other == lesson);
        let index = known.unwrap_or_else(|| {
            let slot = self
                .own
                .iter()
                .position(|other| other.title == lesson.title)
                .unwrap_or(self.own.len());
            self.own.splice(slot..self.own.len().min(slot + 1), [lesson]);
            Lesson::built_in().len() + slot
        });
        self.open((index, step), page);
    }

    /// Asks for a step afresh, even if it is the present one.
    pub fn open(&mut self, place: Place, page: Page) {
        (self.wish, self.wished_page) = (Some(place), Some(page));
    }

    /// Keeps the present run if the page is of the present step.
    pub fn go(&mut self, place: Place, page: Page) {
        match &mut self.place {
            Some((present, shown)) if *present == place => *shown = page,
            _ => self.open(place, page),
        }
    }

    /// The document of the step that was asked for, once.
    pub fn take_wish(&mut self) -> Option<Document> {
        let place = self.wish.take()?;
        let preset = self.at(place)?.1.run.clone()?;
        Some(Document {
            lesson: Some(place),
            ..Document::untitled(preset, format!("lesson-{}-{}", place.0 + 1, place.1 + 1))
        })
    }

    /// Follows the document that has been opened.
    pub fn arrive(&mut self, place: Option<Place>) {
        let page = self.wished_page.take().unwrap_or(Page::Part(0));
        self.place = place.and_then(|place| {
            let last = Page::Part(self.at(place)?.1.parts.len() - 1);
            Some((place, if matches!(page, Page::Part(_)) { page.min(last) } else { page }))
        });
        self.choice = None;
    }

    /// Every page of every lesson, in order.
    fn pages(&self, is_presenting: bool) -> impl Iterator<Item = (Place, Page)> {
        self.lessons().enumerate().flat_map(move |(index, lesson)| {
            lesson.steps.iter().enumerate().flat_map(move |(number, step)| {
                let formula = (is_presenting && !step.formula.is_empty()).then_some(Page::Formula);
                let recap = (number + 1 == lesson.steps.len() && !lesson.recap.is_empty())
                    .then_some(Page::Recap);
                (0..step.parts.len())
                    .map(Page::Part)
                    .chain(formula)
                    .chain(recap)
                    .map(move |page| ((index, number), page))
            })
        })
    }

    /// The page after this one, or the one before, also in the next lesson.
    fn neighbour(&self, is_forward: bool, is_presenting: bool) -> Option<(Place, Page)> {
        let mut pages = self.pages(is_presenting);
        if is_forward {
            pages.find(|&page| Some(page) > self.place)
        } else {
            pages.filter(|&page| Some(page) < self.place).last()
        }
    }

    pub fn turn(&mut self, is_forward: bool, is_presenting: bool) {
        if let Some((place, page)) = self.neighbour(is_forward, is_presenting) {
            self.go(place, page);
        }
    }

    /// The steps to compute ahead, the most wanted first: the rest of this lesson, its earlier steps
    /// and the next lesson; or, before any has begun, the start of each.
    pub fn upcoming(&self) -> Vec<&Step> {
        let Some(((index, number), _)) = self.place else {
            return self.lessons().map(|lesson| &lesson.steps[0]).collect();
        };
        let steps =
            |index: usize| self.lessons().nth(index).map_or(&[][..], |lesson| &lesson.steps);
        steps(index)
            .iter()
            .skip(number + 1)
            .chain(steps(index).iter().take(number).rev())
            .chain(steps(index + 1))
            .collect()
    }
}
