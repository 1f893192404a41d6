import {
  type ComparisonBrief,
  type ComparisonReport,
  comparisonBriefSchema,
  comparisonListSchema,
  comparisonRequestSchema,
  comparisonSchema,
  fateListSchema,
  fateQuerySchema,
} from '../api/comparisons.ts';
import { idParameters, problems } from '../api/fields.ts';
import type { Stores } from '../stores.ts';
import { StoredComparison } from '../workbench/stored-comparison.ts';
import type { Api } from './api.ts';
import { addDeletionRoutes, omitEmptyValues } from './captures.ts';

const tags = ['captures'];

export function addComparisonRoutes(api: Api, stores: Stores): void {
  const { comparisons, shelf } = stores;
  const answer = { tags, response: { 200: comparisonSchema, ...problems } };
  const report = (comparison: StoredComparison): ComparisonReport => ({
    ...(comparison.report as ComparisonReport),
    expiresAt: shelf.expiryOf(comparison),
  });
  const brief = (comparison: StoredComparison): ComparisonBrief => {
    const { id, sent, received, outcomes, groups, lostBack, expiresAt } = report(comparison);
    return {
      id,
      sent,
      received,
      outcomes,
      groups,
      lostBack,
      expiresAt,
      finishedAt: comparison.finishedAt?.toISOString() ?? '',
    };
  };

  api.post(
    '/v1/comparisons',
    {
      schema: {
        summary: 'Follow each packet of one stored capture into another',
        body: comparisonRequestSchema,
        ...answer,
      },
    },
    async ({ body }) => {
      const [sent, received] = [stores.listing(body.sent, 'sent'), stores.listing(body.received, 'received')];
      const create = (): StoredComparison => new StoredComparison(shelf);
      return report(
        await comparisons.add(create, (comparison) => comparison.run(sent.capture, received.capture)),
      );
    },
  );
  api.get(
    '/v1/comparisons',
    {
      schema: {
        summary: 'List the stored comparisons',
        tags,
        response: { 200: comparisonListSchema, ...problems },
      },
    },
    () => ({
      comparisons: comparisons
        .list()
        .filter(({ finishedAt }) => finishedAt)
        .map(brief),
    }),
  );
  addDeletionRoutes(api, 'comparisons', comparisons, { schema: comparisonBriefSchema, describe: brief });
  api.get(
    '/v1/comparisons/:id',
    { schema: { summary: 'Read a comparison again', params: idParameters, ...answer } },
    ({ params }) => report(comparisons.finished(params.id)),
  );
  api.get(
    '/v1/comparisons/:id/packets',
    {
      schema: {
        summary: 'List what became of each sent packet',
        tags,
        params: idParameters,
        querystring: fateQuerySchema,
        response: { 200: fateListSchema, ...problems },
      },
      preValidation: omitEmptyValues,
    },
    ({ params, query }) => comparisons.finished(params.id).list(query),
  );
}
