// Holds a request to its schema, and words a refusal as the topology file's are worded.

import { schemaAt, TopologyError, type TopologyProblem, validate } from '@underpass/topology';
import type { FastifySchemaCompiler } from 'fastify';
import { z } from 'zod';

const EXAMPLES_BY_TYPE: Readonly<Record<string, unknown>> = { boolean: true, number: 1, integer: 1 };

/** A right value for a field: one from the route's example, its own example or default, or any of its type. */
function exampleOf(root: z.ZodType, field: string | number): unknown {
  const schema = schemaAt(root, [field]);
  if (schema === undefined) return undefined;
  const described = z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' });
  const [whole] = (root.meta()?.examples ?? []) as Record<string, unknown>[];
  const own = described.examples?.[0] ?? described.default ?? described.enum?.[0];
  return whole?.[field] ?? own ?? EXAMPLES_BY_TYPE[String(described.type)];
}

function withExample(root: z.ZodType, part: string, { path, message }: TopologyProblem): TopologyProblem {
  const [field] = path;
  const example = field === undefined ? undefined : exampleOf(root, field);
  const spelt = part === 'body' ? `"${field}": ${JSON.stringify(example)}` : `${field}=${example}`;
  return {
    path: field === undefined ? [part] : path,
    message: example === undefined ? message : `${message}, as in ${spelt}`,
  };
}

export const validatorCompiler: FastifySchemaCompiler<z.ZodType> =
  ({ schema, httpPart = 'body' }) =>
  (given) => {
    try {
      return { value: validate(schema, given, 'request') };
    } catch (error) {
      if (!(error instanceof TopologyError)) throw error;
      return {
        error: new TopologyError(error.problems.map((problem) => withExample(schema, httpPart, problem))),
      };
    }
  };
