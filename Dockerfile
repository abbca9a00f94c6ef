# The whole app: pages, tokens, the relay and its sockets. Settings come from the environment.
FROM node:22-slim AS build
WORKDIR /app
COPY . .
RUN npm ci --no-audit --no-fund
RUN npm run build
# A clone lists Next and React as optional peers. This keeps them, and drops the tools.
RUN npm pkg delete devDependencies peerDependenciesMeta && npm prune --no-audit --no-fund
RUN rm -rf .next/cache

FROM node:22-slim
WORKDIR /app
COPY --from=build --chown=node:node /app .
USER node
ENV NODE_ENV=production PORT=3000
EXPOSE 3000
HEALTHCHECK --start-period=30s CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.PORT}/api/health`).then((reply) => process.exit(reply.ok ? 0 : 1))"]
# Not through npm, which would not wait for the server to finish its replies.
CMD ["node", "--import", "tsx", "server.ts"]
