import { conclude } from './conclusion.ts';
import type { NodeState } from './observations/node.ts';
import { Observations } from './observations/observations.ts';
import { type NamedCapture, type ReadOptions, readOne, readTwo } from './reading/read-captures.ts';
import type { Report } from './report.ts';

export interface DiagnoseOptions extends ReadOptions {
  /** What `probe` read of the host on which it took the capture. */
  readonly node?: NodeState | undefined;
}

/** Says whether the tunnels in one or two captures work, and if not, why. The order of the two does not matter. */
export async function diagnoseCaptures(
  sources: readonly NamedCapture[],
  options: DiagnoseOptions = {},
): Promise<Report> {
  const [first, second] = sources;
  if (!first || sources.length > 2)
    throw new RangeError(`give one capture, or one from each end of the tunnel, and not ${sources.length}`);
  const { captures, matching } = await (second ? readTwo(first, second, options) : readOne(first, options));
  return conclude(new Observations(captures, matching, options.node));
}
