// A network's pattern and its elimination schedule, as compiled/schedule.py lays them out.
//
// Each bus is eliminated at a step. An edge is a pair of entries of the factors, between an early step and a
// late one, and a step's edges to later ones are its column. The steps of a level do not depend on each
// other. The edges of a level are dealt into rounds, in which no two have the same late step.
#pragma once
#include "platform.h"

struct Neighbour {
    int bus, admittance, entry;  // its column of Y, and its place in `mutual_admittance` and in the factors
};

struct TapPlaces {
    int from, to, regulated, entry, admittance, plant_row;  // the entry and the admittance are at (from, to)
};

struct Structure {
    int buses, links, edges, terms, levels, rounds, regulators, plants, taps;
    const int *order, *step_of;             // the bus of each step, and the step of each bus
    const int *level_start, *column_start;  // by level, its steps; by step, its edges
    const int *early, *late;                // by edge
    const int *term_offset, *term_target;   // by edge: what it updates, with each later edge of its column
    const int *level_round, *round_start, *round_edge;
    const int *row_bus, *row_start;            // the rows of Y, the shortest first
    const Neighbour* neighbours;               // by row
    const int *regulated_bus, *regulator_bus;  // by bus; and the buses that any plant regulates
    const int *plant_start, *plant_bus;        // by regulator: its plants
    const int *plant_entry, *plant_row;  // the entry that couples a remote plant, or -1; its row of controls
    const TapPlaces* tap_places;

    NP_STAGE void read(const int* next) {
        const auto take = [&next](int count) { return (next += count) - count; };
        buses = *next++, links = *next++, edges = *next++, terms = *next++, levels = *next++;
        rounds = *next++, regulators = *next++, plants = *next++, taps = *next++;
        order = take(buses), step_of = take(buses), level_start = take(levels + 1);
        column_start = take(buses + 1), early = take(edges), late = take(edges);
        term_offset = take(edges), term_target = take(terms);
        level_round = take(levels + 1), round_start = take(rounds + 1), round_edge = take(edges);
        row_bus = take(buses), row_start = take(buses + 1);
        neighbours = reinterpret_cast<const Neighbour*>(take(6 * links));
        regulated_bus = take(buses), regulator_bus = take(regulators), plant_start = take(regulators + 1);
        plant_bus = take(plants), plant_entry = take(plants), plant_row = take(plants);
        tap_places = reinterpret_cast<const TapPlaces*>(next);
    }

    template <class Visit>
    NP_FUNCTION void for_neighbours(long row, Visit visit) const {
        for (long at = row_start[row], end = row_start[row + 1]; at < end; ++at) visit(neighbours[at]);
    }
};

// An edge's entries. Each is the other's mirror image, entry ^ 1.
NP_FUNCTION long below(long edge) { return 2 * edge; }
NP_FUNCTION long above(long edge) { return 2 * edge + 1; }
