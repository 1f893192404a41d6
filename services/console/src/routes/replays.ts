import type { IncomingMessage } from 'node:http';
import { finished, Readable } from 'node:stream';
import { CaptureError, CaptureReader } from '@underpass/capture';
import { Problem } from '@underpass/service-kit';
import { z } from 'zod';
import { idParameters, problems } from '../api/fields.ts';
import { replayListSchema, replayQuerySchema, replaySchema } from '../api/replays.ts';
import { RESULT_NAMES } from '../replays/replay.ts';
import type { ReplayStore } from '../replays/replay-store.ts';
import type { Traffic } from '../traffic/traffic.ts';
import { type Api, PCAP_TYPE, pcapResponse } from './api.ts';

const tags = ['replays'];
/** Each holds up to a megabyte, and keeps its file on the disk even if the replay is deleted. */
const MOST_DOWNLOADS = 32;
const UPLOAD_SILENCE_MS = 300_000;
/** The upload has no schema to validate it, so the description of its body is added by hand. */
const UPLOAD_BODY = z
  .unknown()
  .meta({ type: 'string', format: 'binary', description: 'pcap or pcapng, or either gzipped' });

/** Leaves the connection open when the reader gives up, so that the refusal can still be sent. */
async function* chunksOf(upload: IncomingMessage): AsyncGenerator<Uint8Array> {
  let waiting = true;
  const watchdog = setTimeout(
    () => (waiting ? upload.destroy() : watchdog.refresh()),
    UPLOAD_SILENCE_MS,
  ).unref();
  try {
    for await (const chunk of upload.iterator({ destroyOnReturn: false })) {
      waiting = false;
      yield chunk;
      waiting = true;
      watchdog.refresh();
    }
  } catch {
    throw new Problem(400, 'the upload was cut off', { field: 'body' });
  } finally {
    clearTimeout(watchdog);
  }
}

function addUploadRoute(api: Api, traffic: Traffic, replays: ReplayStore): void {
  api.addContentTypeParser(PCAP_TYPE, (_request, _body, done) => done(null));
  api.post(
    '/v1/replays',
    {
      schema: {
        summary: 'Send a capture file through the testbed',
        description: 'The body is the file, whatever the content type. The answer comes when it is through.',
        tags,
        consumes: [PCAP_TYPE],
        querystring: replayQuerySchema,
        body: UPLOAD_BODY,
        response: { 200: replaySchema, ...problems },
      },
      onRequest: async (request) => {
        request.raw.headers['content-type'] = PCAP_TYPE;
      },
    },
    async ({ query, raw }) => {
      try {
        return replays.report(await replays.run(traffic.route(query), new CaptureReader(chunksOf(raw))));
      } catch (error) {
        raw.resume();
        throw error instanceof CaptureError
          ? new Problem(400, `body: ${error.message}`, { field: 'body' })
          : error;
      }
    },
  );
}

function addResultRoutes(api: Api, replays: ReplayStore): void {
  let downloads = 0;
  for (const name of RESULT_NAMES) {
    const summary = name === 'wire' ? 'Download what crossed the link' : 'Download what arrived';
    api.get(
      `/v1/replays/:id/${name}.pcap`,
      { schema: { summary, tags, params: idParameters, response: { 200: pcapResponse, ...problems } } },
      (request, reply) => {
        const { results, precision } = replays.finished(request.params.id);
        if (downloads >= MOST_DOWNLOADS)
          throw new Problem(
            429,
            `${MOST_DOWNLOADS} downloads are running, which is the limit; wait for one to end`,
          );
        downloads++;
        finished(reply.raw, () => downloads--);
        return reply
          .type(PCAP_TYPE)
          .header('content-disposition', `attachment; filename="${name}.pcap"`)
          .send(Readable.from(results[name].asPcap(precision), { objectMode: false }));
      },
    );
  }
}

export async function addReplayRoutes(api: Api, traffic: Traffic, replays: ReplayStore): Promise<void> {
  // In a scope of its own, so that no other route takes a body unread.
  await api.register(async (scope) => addUploadRoute(scope.withTypeProvider(), traffic, replays));
  addResultRoutes(api, replays);

  const oneReplay = { tags, params: idParameters, response: { 200: replaySchema, ...problems } };
  api.get(
    '/v1/replays',
    {
      schema: {
        summary: 'List running and stored replays',
        tags,
        response: { 200: replayListSchema, ...problems },
      },
    },
    () => ({ replays: replays.list().map((replay) => replays.report(replay)) }),
  );
  api.get('/v1/replays/:id', { schema: { summary: "Read a replay's counts", ...oneReplay } }, (request) =>
    replays.report(replays.get(request.params.id)),
  );
  api.delete(
    '/v1/replays/:id',
    { schema: { summary: "Free a replay's results", ...oneReplay } },
    (request) => {
      const replay = replays.finished(request.params.id);
      replays.remove(replay);
      return replay.report();
    },
  );
}
