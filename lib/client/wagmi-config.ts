// Connectors go in app/providers.tsx. If a merge conflicts here, move yours there: docs/guides/upgrading.md.
export { createWagmiConfig } from './react/built-in-providers'
