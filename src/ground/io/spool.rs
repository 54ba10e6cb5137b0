//! Points that wait on the disk until their weights are final.

use std::fs::File;
use std::io::{Read, Seek, Write};
use std::path::{Path, PathBuf};

use crate::ground::halt::{Halt, Outcome};
use crate::ground::math::lanes::{PACK, Pack};
use crate::ground::math::points::Points;

/// Its file has no name, so it goes when the program does.
pub struct Spool {
    file: File,
    folder: PathBuf,
    /// The number of points in each piece.
    pieces: Vec<usize>,
}

fn failure(folder: &Path, error: &std::io::Error) -> Halt {
    Halt::Failed(format!("{}: cannot write the samples: {error}", folder.display()))
}

impl Spool {
    pub fn new(folder: &Path) -> Outcome<Self> {
        let file = tempfile::tempfile_in(folder).map_err(|error| failure(folder, &error))?;
        Ok(Self { file, folder: folder.to_owned(), pieces: Vec::new() })
    }

    /// Takes the points from number `first` on. At 0 it starts again.
    pub fn keep(&mut self, first: usize, points: &Points) -> Outcome<()> {
        if first == 0 {
            self.pieces.clear();
            self.file.rewind().map_err(|error| failure(&self.folder, &error))?;
        }
        self.pieces.push(points.len());
        self.file
            .write_all(bytemuck::cast_slice(points.packs()))
            .map_err(|error| failure(&self.folder, &error))
    }

    /// Hands each piece to `take`, with the number of its first point.
    pub fn drain(
        mut self,
        dim: usize,
        mut take: impl FnMut(usize, Points) -> Outcome<()>,
    ) -> Outcome<()> {
        let fail = |error| failure(&self.folder, &error);
        self.file.rewind().map_err(fail)?;
        let mut first = 0;
        for count in self.pieces {
            let mut packs = vec![Pack::ZERO; count.div_ceil(PACK) * dim];
            self.file.read_exact(bytemuck::cast_slice_mut(&mut packs)).map_err(fail)?;
            let mut points = Points::new(dim);
            points.push_batches(&packs);
            points.truncate(count);
            take(first, points)?;
            first += count;
        }
        Ok(())
    }
}
