export type FieldPath = readonly (string | number)[];

export interface TopologyProblem {
  readonly path: FieldPath;
  readonly message: string;
  /** Counted from 1; known when the topology came from a file. */
  readonly line?: number;
}

const PROBLEMS_SHOWN = 20;
/** One more than is shown tells that there are more. */
export const MOST_PROBLEMS = PROBLEMS_SHOWN + 1;

/** As in `sites.west.planes[0]`. */
export function formatPath(path: FieldPath): string {
  const steps = path.map((step) => {
    if (typeof step === 'number') return `[${step}]`;
    return /^[\w-]{1,80}$/.test(step) ? `.${step}` : `[${JSON.stringify(step.slice(0, 80))}]`;
  });
  return steps.join('').replace(/^\./, '');
}

export function formatProblem({ path, message, line }: TopologyProblem, file?: string): string {
  const place = [file, line === undefined ? undefined : `line ${line}`].filter(Boolean).join(', ');
  return [place, formatPath(path), message].filter(Boolean).join(': ');
}

/** A topology, or a change to one, that cannot be used. The message has a line for each problem. */
export class TopologyError extends Error {
  override readonly name = 'TopologyError';
  readonly problems: readonly TopologyProblem[];

  constructor(problems: readonly TopologyProblem[], file?: string) {
    const shown = problems.slice(0, PROBLEMS_SHOWN);
    const lines = shown.map((problem) => formatProblem(problem, file));
    if (problems.length > shown.length) lines.push('and there are more');
    super(lines.join('\n'));
    this.problems = problems.slice(0, MOST_PROBLEMS);
  }
}

/** A request named a site or a link that the topology does not have. */
export class NotInTopologyError extends Error {
  override readonly name = 'NotInTopologyError';
}
