import swagger from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import { messageOf, Problem } from '@underpass/service-kit';
import type {
  FastifyBaseLogger,
  FastifyInstance,
  RawReplyDefaultExpression,
  RawRequestDefaultExpression,
  RawServerDefault,
} from 'fastify';
import { jsonSchemaTransform, type ZodTypeProvider } from 'fastify-type-provider-zod';
import { z } from 'zod';
import { validatorCompiler } from './validator.ts';

/** A Fastify app whose routes take their types from their zod schemas. */
export type Api = FastifyInstance<
  RawServerDefault,
  RawRequestDefaultExpression,
  RawReplyDefaultExpression,
  FastifyBaseLogger,
  ZodTypeProvider
>;

export const PCAP_TYPE = 'application/vnd.tcpdump.pcap';

/** Documents a response that is a stream of pcap bytes. */
export const pcapResponse = {
  description: 'A pcap file',
  content: { [PCAP_TYPE]: { schema: z.unknown().meta({ type: 'string', format: 'binary' }) } },
};

/** Room for the largest packet as hex with separators. */
const MOST_JSON_BYTES = 2 * 1024 * 1024;

const ICON = { filename: 'icon.svg', rel: 'icon', sizes: 'any', type: 'image/svg+xml' };

const DESCRIPTION =
  'Sends packets, captures and flows through the testbed, and changes it while it runs. ' +
  'Errors are RFC 9457 problem documents.';

/** Some of the parser's messages quote the body, which may hold a key. */
function whyNotJson(error: unknown): string {
  const message = messageOf(error);
  return /^[^"]*(at position \d+[^"]*|end of JSON input)$/.test(message) && !message.includes('token')
    ? message
    : 'it has text without double quotes, or a character out of place';
}

/** Whatever the content type says, since `curl -d` calls JSON a form. The Origin check keeps web forms out. */
function parseBodiesAsJson(app: FastifyInstance): void {
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'string', bodyLimit: MOST_JSON_BYTES }, (_request, body, done) => {
    try {
      done(null, body === '' ? undefined : JSON.parse(String(body).replace(/^\ufeff/, '')));
    } catch (error) {
      done(new Problem(400, `the body is not valid JSON: ${whyNotJson(error)}`, { field: 'body' }));
    }
  });
}

/** Makes zod schemas validate and document every route that is added afterwards. */
export async function setUpApi(app: FastifyInstance, icon?: Buffer): Promise<Api> {
  app.setValidatorCompiler(validatorCompiler);
  // The compiler has checked each answer against its schema already.
  app.setSerializerCompiler(() => (answer) => JSON.stringify(answer));
  parseBodiesAsJson(app);

  await app.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: { title: 'Underpass', version: '1', description: DESCRIPTION },
      components: { securitySchemes: { token: { type: 'http', scheme: 'bearer' } } },
      security: [{}, { token: [] }],
    },
    transform: jsonSchemaTransform,
  });
  await app.register(swaggerUi, {
    routePrefix: '/docs',
    // The plain layout has no bar with another project's logo.
    uiConfig: { layout: 'BaseLayout' },
    theme: {
      title: 'Underpass API',
      favicon: icon ? [{ ...ICON, content: icon }] : [],
    },
  });
  app.get('/openapi.json', { schema: { summary: 'This description', tags: ['operations'] } }, () =>
    app.swagger(),
  );
  return app.withTypeProvider<ZodTypeProvider>();
}
