// Where the map puts its sites: around a ring, so that every pair can be joined and no site ever moves.

/** In percent of the map. */
export interface Point {
  readonly x: number;
  readonly y: number;
}

export interface Place extends Point {
  /** From the centre, in degrees clockwise from the right. */
  readonly angle: number;
}

const CENTRE = 50;
const STEPS = 720;

/**
 * Evenly spaced along an ellipse, clockwise from its left end. `stretch` is how much wider than high a step
 * must be to look as long, given the shapes of the map and of what stands on it.
 */
export function ringOf(count: number, radius: Point, stretch = 1): Place[] {
  const outline = Array.from({ length: STEPS + 1 }, (_, step): Place => {
    const angle = 180 + (360 * step) / STEPS;
    const radians = (angle * Math.PI) / 180;
    return {
      x: CENTRE + radius.x * Math.cos(radians),
      y: CENTRE + radius.y * Math.sin(radians),
      angle: angle % 360,
    };
  });
  let length = 0;
  const lengths = outline.map(({ x, y }, step) => {
    const before = outline[step - 1] ?? { x, y };
    length += Math.hypot((x - before.x) * stretch, y - before.y);
    return length;
  });
  return Array.from({ length: count }, (_, index) =>
    lengths.findIndex((each) => each >= (length * index) / count),
  ).flatMap((step) => outline[step] ?? []);
}

/** A curve that bows toward the centre, so that neighbours' lines clear the sites between them. */
export function chord(a: Point, b: Point): { readonly d: string; readonly middle: Point } {
  const bowed = (axis: 'x' | 'y', pull: number): number =>
    ((a[axis] + b[axis]) / 2) * (1 - pull) + CENTRE * pull;
  const PULL = 0.75;
  return {
    d: `M${a.x} ${a.y}Q${bowed('x', PULL)} ${bowed('y', PULL)} ${b.x} ${b.y}`,
    middle: { x: bowed('x', PULL / 2), y: bowed('y', PULL / 2) },
  };
}
