# @package model
sequence: 1.0
parameter: 0.0
reconstruction: 0.0
