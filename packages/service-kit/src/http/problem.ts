import { STATUS_CODES } from 'node:http';
import { formatPath, NotInTopologyError, TopologyError } from '@underpass/topology';
import type { FastifyError, FastifyReply } from 'fastify';

export const PROBLEM_TYPE = 'application/problem+json';

/** Throw it from a route to answer with an RFC 9457 document. `members`, such as `field`, are added to it. */
export class Problem extends Error {
  override readonly name = 'Problem';
  readonly status: number;
  readonly members: Readonly<Record<string, unknown>>;

  constructor(status: number, detail: string, members: Readonly<Record<string, unknown>> = {}) {
    super(detail);
    this.status = status;
    this.members = members;
  }

  toJSON(): object {
    const { status } = this;
    return {
      type: 'about:blank',
      title: STATUS_CODES[status],
      status,
      detail: this.message,
      ...this.members,
    };
  }
}

interface FieldError {
  readonly field: string;
  readonly message: string;
}

function invalidFields(errors: readonly FieldError[]): Problem {
  const detail = errors.map(({ field, message }) => `${field}: ${message}`).join('; ');
  return new Problem(400, detail, { field: errors[0]?.field, errors });
}

/** Undefined for an error that is our fault rather than the caller's. */
export function toProblem(error: unknown): Problem | undefined {
  if (error instanceof Problem) return error;
  if (error instanceof NotInTopologyError) return new Problem(404, error.message);
  if (error instanceof TopologyError) {
    return invalidFields(error.problems.map(({ path, message }) => ({ field: formatPath(path), message })));
  }
  if (!(error instanceof Error)) return undefined;
  const fastifyError: Partial<FastifyError> = error;
  const { statusCode = 500 } = fastifyError;
  return statusCode >= 400 && statusCode < 500 ? new Problem(statusCode, error.message) : undefined;
}

export function sendProblem(reply: FastifyReply, problem: Problem): FastifyReply {
  return reply.code(problem.status).type(PROBLEM_TYPE).send(JSON.stringify(problem));
}
