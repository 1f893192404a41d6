# Build it from the repository's root: docker build -f deploy/Dockerfile .

FROM node:22-slim AS build
WORKDIR /app
COPY . .
RUN npm run package

FROM node:22-slim AS dependencies
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --omit=dev --workspaces=false --ignore-scripts --no-audit --no-fund

FROM node:22-slim
ENV NODE_ENV=production
WORKDIR /app
COPY --from=dependencies /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json ./
COPY bin bin
COPY deploy/topologies deploy/topologies
USER node
EXPOSE 8080
# It refuses to start until it is given UNDERPASS_TOKEN, or UNDERPASS_AUTH=off.
CMD ["node", "bin/underpass.js", "up", "--host", "0.0.0.0"]
