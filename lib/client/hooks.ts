export * from './react/hooks'
