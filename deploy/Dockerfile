# Build it from the repository's root: docker build -f deploy/Dockerfile .

# The manifests alone, so that a change to the source does not repeat the install.
FROM node:22-slim AS manifests
WORKDIR /app
COPY package.json package-lock.json ./
COPY packages packages
COPY services services
RUN find packages services -mindepth 2 -maxdepth 2 ! -name package.json -exec rm -r {} +

FROM node:22-slim AS install
WORKDIR /app
COPY --from=manifests /app .
RUN npm ci --ignore-scripts --no-audit --no-fund

FROM install AS build
COPY .gitignore tsconfig.base.json turbo.json ./
COPY bin bin
COPY scripts scripts
COPY packages packages
COPY services services
# COPY keeps the modes of the clone, whose umask may shut other users out.
RUN npm run package && chmod -R a+rX package.json bin dist

FROM node:22-slim AS dependencies
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --omit=dev --workspaces=false --ignore-scripts --no-audit --no-fund

FROM node:22-slim
ENV NODE_ENV=production
WORKDIR /app
COPY --from=dependencies /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY --from=build /app/bin bin
COPY --from=build /app/package.json ./
COPY deploy/topologies deploy/topologies
COPY deploy/topology.schema.json deploy/
RUN chmod -R a+rX deploy
USER node
EXPOSE 8080
# It refuses to start until it is given UNDERPASS_TOKEN, or UNDERPASS_AUTH=off.
CMD ["node", "bin/underpass.js", "up", "--host", "0.0.0.0"]
