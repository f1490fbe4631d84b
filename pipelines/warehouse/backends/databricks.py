"""Databricks."""

from ..dialect import Dialect
from ..warehouse import Extra, Warehouse


class Backend(Warehouse):
    extra = Extra("dlt[databricks]", "databricks.sql")
    dialect = Dialect("databricks", macros="spark")
