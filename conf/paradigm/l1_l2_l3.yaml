# @package model
sequence: 1.0
parameter: 1.0
reconstruction: 1.0
