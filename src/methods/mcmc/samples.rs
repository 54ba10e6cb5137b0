//! The reference samples, and the chains that they came from.

use crate::ground::math::points::Points;

/// Where one of the user's own draws came from.
#[derive(Clone, Copy, Debug)]
pub struct DrawIndex {
    pub chain: u32,
    /// Its place among the draws of all the files.
    pub row: u32,
    pub group: u16,
}

/// Draws in order of time, so that the last ones can be held out.
#[derive(Clone, Debug)]
pub struct ReferenceSamples {
    pub points: Points,
    /// The number of start groups: one for each mode.
    pub groups: usize,
    chains: usize,
    /// Empty if the chains ran in step. Draw `i` of chain `c` is then point `i × chains + c`, and
    /// the chains of one start group are neighbours.
    indices: Vec<DrawIndex>,
}

impl ReferenceSamples {
    pub fn in_step(points: Points, groups: usize, chains_per_group: usize) -> Self {
        Self { points, groups, chains: groups * chains_per_group, indices: Vec::new() }
    }

    pub fn listed(points: Points, indices: Vec<DrawIndex>) -> Self {
        let count = |pick: fn(&DrawIndex) -> usize| 1 + indices.iter().map(pick).max().unwrap_or(0);
        Self {
            points,
            groups: count(|draw| draw.group.into()),
            chains: count(|draw| draw.chain as usize),
            indices,
        }
    }

    /// The same draws, each in the group of the mode that it lies in.
    pub fn regrouped(&self, modes: &[u16]) -> Self {
        let regroup = |(index, &group): (usize, &u16)| DrawIndex {
            chain: self.chain_of(index) as u32,
            row: self.indices.get(index).map_or(index as u32, |draw| draw.row),
            group,
        };
        Self {
            indices: modes.iter().enumerate().map(regroup).collect(),
            points: self.points.clone(),
            ..*self
        }
    }

    pub fn chains(&self) -> usize {
        self.chains
    }

    /// The chain that drew point `index`.
    pub fn chain_of(&self, index: usize) -> usize {
        self.indices.get(index).map_or(index % self.chains, |draw| draw.chain as usize)
    }

    pub fn group_of(&self, index: usize) -> usize {
        self.indices.get(index).map_or_else(
            || index % self.chains * self.groups / self.chains,
            |draw| draw.group.into(),
        )
    }

    /// For each chain, its points in the order in which it drew them.
    pub fn trajectories(&self) -> Vec<Vec<usize>> {
        let mut trajectories = vec![Vec::new(); self.chains];
        (0..self.points.len()).for_each(|index| trajectories[self.chain_of(index)].push(index));
        for trajectory in trajectories.iter_mut().filter(|_| !self.indices.is_empty()) {
            trajectory.sort_unstable_by_key(|&index| self.indices[index].row);
        }
        trajectories
    }

    /// The points of each start group.
    pub fn members(&self) -> Vec<Vec<usize>> {
        let mut members = vec![Vec::new(); self.groups];
        (0..self.points.len()).for_each(|index| members[self.group_of(index)].push(index));
        members
    }
}
