"""Moves that redraw one unknown at a time."""

import numpy as np

from copula_vae.arrays import Array
from copula_vae.sampling.moves.particle import (
    Particle,
    called,
    draw_point,
    inlined,
    others_follow,
    proposal,
    rarity,
    take_offer,
    uniform,
)


@called
def sweep_alone(p: Particle, hessian: Array, other_share: Array, steps: int) -> None:
    """Redraw each unknown in turn, with all the others fixed. `p.vector` must hold Hc + g."""
    slope, n = p.vector, len(p.now)
    i, direction = _start_sweep(p)
    for _ in range(steps):
        i = _next(p, i, direction)
        before = p.now[i].c
        pull = hessian[i, i] * before - slope[i]
        if _offer_one(p, i, other_share[i], hessian[i, i], pull):
            p.now[i] = p.offer[i]
            shift = p.now[i].c - before
            for k in range(n):
                slope[k] += shift * hessian[i, k]


@called
def sweep_with_response(p: Particle, other_share: Array, steps: int) -> None:
    """Redraw each unknown in turn, while all the others make up for it as best they can."""
    i, direction = _start_sweep(p)
    for _ in range(steps):
        i = _next(p, i, direction)
        # The Gaussian's marginal without this unknown's stand-in is what all else says of it.
        own, precision = p.components[p.now[i].component], 1 / p.covariance[i, i]
        pull = precision * p.mean[i] - own.precision * own.centre
        if _offer_one(p, i, other_share[i], precision - own.precision, pull):
            push = (p.offer[i].c - p.now[i].c) * precision
            for k in range(len(p.now)):
                p.vector[k] = push * p.covariance[i, k]
            p.vector[i] = 0
            if others_follow(p):
                take_offer(p, i)


@inlined
def _offer_one(p: Particle, i: int, other_share: float, precision: float, pull: float) -> bool:
    """Offer unknown i a new point, under a likelihood exp(pull c - precision c²/2). Is it taken?"""
    now, offer, first = p.now[i], p.offer[i], p.first[i]
    others, u = p.first[i + 1] - first - 1, uniform(p)
    offer.component = first + 1 + int(u / other_share * others) if u < other_share else first
    own, other = p.components[now.component], p.components[offer.component]
    centre, scale = proposal(
        other, precision + other.precision, pull + other.precision * other.centre
    )
    draw_point(p, offer, centre, scale)
    odds = offer.density * rarity(offer.c, centre, scale)
    if offer.component != now.component:
        odds *= 1 - other_share if now.component == first else other_share / others
        odds /= 1 - other_share if offer.component == first else other_share / others
        centre, scale = proposal(own, precision + own.precision, pull + own.precision * own.centre)
    gain = (offer.c - now.c) * (pull - precision * (offer.c + now.c) / 2)
    return uniform(p) * now.density * rarity(now.c, centre, scale) < odds * np.exp(gain)


@inlined
def _start_sweep(p: Particle) -> tuple[int, int]:
    """An unknown and a direction at random, so that a sweep is as likely as its reverse."""
    return int(uniform(p) * len(p.now)), 1 if uniform(p) < 0.5 else -1


@inlined
def _next(p: Particle, i: int, direction: int) -> int:
    i += direction
    return len(p.now) - 1 if i < 0 else 0 if i == len(p.now) else i
