"""The choice of an equation, as pure functions of sums. `choice.choose` is the way in.

Glossary. The name in brackets is in this folder, unless it has another's.

    weight, coefficient   a term's factor in grid units, as fitted; and in the user's
                          (`weakform.basis`)
    share                 a part of the left-hand side's norm, less its noise
    tick                  time over dt
    sample, scale         a window that is kept; one of the lengths of window (`weakform.scales`)
    cell                  a set of rows that are summed: a *block* of time, a *tile* of places or a
                          *band* of wavenumbers (`Sums`, `Cells`)
    tape, survey          the latest samples' rows; their sums by tile and by band
                          (`weakform.tape`, `adaptive.survey`)
    inquiry, sieve        what asks the tape where an equation fails; what takes those cells out of
                          the rows (`adaptive.inquiry`, `weakform.sieve`)
    evidence              one equation's Gram matrix and N for each block, at one scale (`Evidence`)
    candidates, price     the terms that may be chosen; what each must take off J (`Candidates`)
    support               a set of terms
    trust                 how much a block counts (`Family.trust`)
    family                all equations in which just certain terms may change, on certain pieces
    trial                 the best equation of a family (`Trial`)
    artefact              a term that only stands for a solver's truncation error (`faint`)
    rival                 other terms that score as well (`Rival`)
    verdict, finding      the reasons for doubt, as numbers (`Verdict`); and as the user gets them
    choice                the winning trial, with its scale and verdict (`choose`)
    trajectory            its coefficients over the record, with their ranges and switches
    chronicle, settled    the events and ranges so far; the time before which they are final
                          (`adaptive.chronicle`)
    judge                 what gathers each equation's evidence, screens it and calls `choose`
                          (`adaptive.judge`)
    follower              what updates the weights between choices (`adaptive.follower`)
"""
