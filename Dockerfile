# The proxy's image. docs/deploying.md says how to run it.

ARG BASE=node:22-slim

FROM ${BASE} AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
# The prepare script builds, and the sources are not here yet.
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY bin/bundle.js bin/
COPY src src
RUN npm run build

FROM ${BASE} AS dependencies
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --omit=dev

FROM ${BASE}
WORKDIR /app
COPY --from=dependencies /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json LICENSE ./
COPY bin/keelway.js bin/
COPY deploy/healthcheck.js deploy/
RUN chmod 755 bin/keelway.js && ln -s /app/bin/keelway.js /usr/local/bin/keelway
ENV NODE_ENV=production KEELWAY_LISTEN=0.0.0.0:6380 KEELWAY_ADMIN=0.0.0.0:9380
# The base's "node" user, by number so that Kubernetes can check runAsNonRoot.
USER 1000:1000
EXPOSE 6380 9380
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["node", "/app/deploy/healthcheck.js"]
# No shell and no npm in between, so SIGTERM and SIGHUP reach the proxy.
ENTRYPOINT ["node", "/app/bin/keelway.js"]
CMD ["serve"]
