import { captureSchema } from '../api/captures.ts';
import { idParameters, problems } from '../api/fields.ts';
import {
  type ReplayQuery,
  type ReplayReport,
  replayListSchema,
  replayQuerySchema,
  replaySchema,
} from '../api/replays.ts';
import { MOST_JUDGED, type Stores } from '../stores.ts';
import { RESULT_NAMES, Replay } from '../traffic/replays/replay.ts';
import type { Traffic } from '../traffic/traffic.ts';
import type { CaptureLabel, RecordSource } from '../workbench/captures/capture.ts';
import { type Api, pcapResponse } from './api.ts';
import { addDeletionRoutes, addListingRoutes } from './captures.ts';
import { addUploadRoutes, type Downloads, derivedName, uploadSchema, withUpload } from './files.ts';

const tags = ['replays'];

export async function addReplayRoutes(
  api: Api,
  traffic: Traffic,
  stores: Stores,
  downloads: Downloads,
): Promise<void> {
  const { replays, shelf } = stores;
  const report = (replay: Replay): ReplayReport => ({
    ...replay.report(),
    expiresAt: shelf.expiryOf(replay),
  });

  async function run(
    query: ReplayQuery,
    source: RecordSource,
    label: CaptureLabel = {},
  ): Promise<ReplayReport> {
    const route = traffic.route(query);
    const isListed = replays.running < MOST_JUDGED;
    const create = (): Replay => new Replay(traffic, route, () => shelf.newFile(), label, isListed);
    return report(await replays.add(create, (replay) => replay.run(source)));
  }

  const answer = { tags, response: { 200: replaySchema, ...problems } };
  const sending = { ...answer, querystring: replayQuerySchema };
  await addUploadRoutes(api, (scope) =>
    scope.post(
      '/v1/replays',
      { schema: { summary: 'Send a capture file through the testbed', ...uploadSchema, ...sending } },
      ({ query, raw }) => withUpload(raw, (reader) => run(query, reader)),
    ),
  );
  api.post(
    '/v1/captures/:id/replay',
    { schema: { summary: 'Send a stored capture through the testbed', params: idParameters, ...sending } },
    ({ params, query }) => {
      const { capture } = stores.listing(params.id);
      return run(query, capture.source(), capture.label);
    },
  );

  for (const name of RESULT_NAMES) {
    const summary = name === 'wire' ? 'Download what crossed the link' : 'Download what arrived';
    api.get(
      `/v1/replays/:id/${name}.pcap`,
      { schema: { summary, tags, params: idParameters, response: { 200: pcapResponse, ...problems } } },
      (request, reply) => {
        const { label, results, precision } = replays.finished(request.params.id);
        return downloads.send(
          reply,
          derivedName(label.name, `${name}.pcap`),
          results[name].asPcap(precision),
        );
      },
    );
  }
  addListingRoutes(api, 'replays', stores);

  const oneReplay = { ...answer, params: idParameters };
  api.get(
    '/v1/replays',
    {
      schema: {
        summary: 'List running and stored replays',
        tags,
        response: { 200: replayListSchema, ...problems },
      },
    },
    () => ({ replays: replays.list().map(report) }),
  );
  api.get('/v1/replays/:id', { schema: { summary: "Read a replay's counts", ...oneReplay } }, (request) =>
    report(replays.get(request.params.id)),
  );
  addDeletionRoutes(api, 'replays', replays, { schema: replaySchema, describe: report });
  api.post(
    '/v1/replays/:id/check',
    {
      schema: {
        summary: 'Judge the checksums of what arrived',
        description: 'The delivered packets become a stored capture. Asking again gives the same one.',
        tags,
        params: idParameters,
        response: { 200: captureSchema, ...problems },
      },
    },
    async ({ params }) => stores.captureReport(await stores.arrivalsOf(replays.finished(params.id))),
  );
}
